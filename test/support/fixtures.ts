import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { basename, dirname, join } from "node:path";
import { CACHE, REFERENCE, ROOT } from "./paths";

const FIXTURES = join(ROOT, "test/fixtures");
const EXAMPLES = join(ROOT, "examples");

const ARM64 = join(CACHE, "userland-arm64");
const CLANG = ["--target=bpf", "-Wno-unused-command-line-argument", "-c"];
const HEADERS = ["usr/include", "usr/include/x86_64-linux-gnu"].map(
  (it) => `-I${join(REFERENCE, it)}`,
);
const COMPILERS = {
  "clang-19": ["clang-19", ...CLANG],
  "clang-14": ["clang-14", ...CLANG],
  gcc: ["bpf-gcc", "-gbtf", "-mco-re", "-c"],
  native: ["clang-19"],
  arm64: [
    "clang-19",
    ...CLANG,
    "-D__TARGET_ARCH_arm64",
    `-I${ARM64}/usr/include/aarch64-linux-gnu`,
  ],
  "native-arm64": [
    "clang-19",
    "--target=aarch64-linux-gnu",
    `--sysroot=${ARM64}`,
    `--gcc-toolchain=${ARM64}/usr`,
  ],
};

/**
 * The object built from `test/fixtures/NAME.bpf.c`. Comment lines in the source may say
 * `// flags: -mcpu=v4`, and `// compilers: clang-14 gcc` for the others that tests ask for.
 */
export function fixture(name, compiler = "clang-19") {
  return compile(join(FIXTURES, `${name}.bpf.c`), compiler);
}

/** The executable for this machine built from `test/fixtures/NAME.native.c`. */
export function nativeFixture(name, compiler = "native") {
  return compile(join(FIXTURES, `${name}.native.c`), compiler);
}

/** The object built from `examples/NAME.bpf.c`. */
export function example(name) {
  return compile(join(EXAMPLES, `${name}.bpf.c`), "clang-19");
}

/** Builds everything ahead, for guests, where a compiler is too slow. */
export function compileAll() {
  for (const directory of [FIXTURES, EXAMPLES].filter(fs.existsSync)) {
    for (const name of fs.readdirSync(directory, { recursive: true, encoding: "utf8" })) {
      const source = join(directory, name);
      const usual = { native: "native", bpf: "clang-19" }[/\.(\w+)\.c$/.exec(name)?.[1]];
      if (!usual) continue;
      const others = directive(fs.readFileSync(source, "utf8"), "compilers");
      for (const compiler of [usual, ...others]) compile(source, compiler);
    }
  }
}

function directive(text, name) {
  return new RegExp(`^// ${name}: (.*)$`, "m").exec(text)?.[1].split(" ") ?? [];
}

/** A source's text, followed by that of the files that it includes with quotes. */
function withIncludes(path) {
  const text = fs.readFileSync(path, "utf8");
  const included = [...text.matchAll(/^#include "(.*)"/gm)].map(([, name]) =>
    join(dirname(path), name),
  );
  return [text, ...included.map(withIncludes)].join("");
}

function compile(source, compiler) {
  const text = withIncludes(source);
  const [program, ...flags] = COMPILERS[compiler];
  const key = createHash("sha256").update(`${COMPILERS[compiler]}${text}`).digest("hex");
  // The file's name matters: the maps of global data are named after it.
  const name = basename(source, ".native.c").replace(/\.c$/, ".o");
  const object = join(CACHE, "fixtures", key.slice(0, 16), name);
  if (fs.existsSync(object)) return object;

  fs.mkdirSync(dirname(object), { recursive: true });
  const partial = `${object}.${process.pid}`;

  const target = { arm64: [HEADERS[0]], "native-arm64": [] }[compiler] ?? [
    "-D__TARGET_ARCH_x86",
    ...HEADERS,
  ];
  const common = ["-O2", "-g", "-Wall", ...target];
  const files = [basename(source), "-o", partial];
  execFileSync(program, [...flags, ...common, ...directive(text, "flags"), ...files], {
    cwd: dirname(source),
  });
  fs.renameSync(partial, object);
  return object;
}

/** Builds NAME.o in the sandbox from a few lines that follow `common.h`. `flags` come last, so they win. */
export function compileSource(sandbox, name, text, flags = []) {
  const source = sandbox.file(`${name}.c`, `#include "${FIXTURES}/common.h"\n${text}\n`);
  const object = sandbox.file(`${name}.o`);
  execFileSync("clang-19", [...CLANG, "-O2", "-g", ...HEADERS, ...flags, source, "-o", object]);
  return object;
}
