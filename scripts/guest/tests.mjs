import * as fs from "node:fs";
import { dirname, join, relative, resolve } from "node:path";
import { bundle } from "../bundle.mjs";
import { root, run } from "../shell.mjs";
import { quoted, runInGuest } from "./machine.mjs";

/** Starts a line on which `test/support/guest-runner.ts` reports one test as JSON. */
const RESULT = "@result ";

/** Does on the host what emulation makes slow: compiles the fixtures, makes keys, and builds the executable. */
export function prepareGuestTests(files) {
  run(process.execPath, ["scripts/run.mjs", "scripts/guest/fixtures.ts"]);
  if (files.some((file) => fs.readFileSync(file, "utf8").includes("./signing-kit"))) {
    run(process.execPath, ["scripts/run.mjs", "scripts/guest/signing-kit.ts"]);
  }
  if (files.some((file) => file.endsWith("/executable.test.ts"))) {
    run(process.execPath, ["scripts/executable.mjs"], { stdio: "pipe" });
  }
}

/** Bundles test files with vitest's runner into one script, and runs that in a guest. */
export async function runGuestTests(kernel, files, pattern) {
  const script = join(root, `dist/guest-tests-${process.pid}-${kernel}.mjs`);
  process.on("exit", () => fs.rmSync(script, { force: true }));
  await bundleTests(files, pattern, script);
  return runTests(kernel, script);
}

/** In a bundle, `__dirname` would be the bundle's directory for every file. */
const ownDirectories = {
  name: "own-directories",
  setup(bundler) {
    bundler.onLoad({ filter: /\.test\.ts$/ }, ({ path }) => ({
      loader: "ts",
      contents: fs
        .readFileSync(path, "utf8")
        .replace(/\b__dirname\b|import\.meta\.dirname/g, JSON.stringify(dirname(path))),
    }));
  },
};

function bundleTests(files, pattern, script) {
  const paths = files.map((file) => relative(root, resolve(file)));
  const loaders = paths.map((path) => `"${path}": () => import("./${path}")`);
  const contents = `
    import { runFiles } from "./test/support/guest-runner";
    await runFiles({ ${loaders.join(", ")} }, ${JSON.stringify(pattern)});`;
  const commonJs = `
    import { createRequire as createBundleRequire } from "node:module";
    const require = createBundleRequire(import.meta.url);
    const __dirname = ${JSON.stringify(dirname(script))};`;
  return bundle(undefined, script, {
    entryPoints: undefined,
    stdin: { contents, resolveDir: root },
    format: "esm",
    external: ["koffi", "@alexaltea/capstone-js", "esbuild"],
    banner: { js: commonJs },
    plugins: [ownDirectories],
    logLevel: "error",
  });
}

async function runTests(kernel, script) {
  const started = Date.now();
  const tests = [];
  const command = `exec ${quoted(process.execPath)} ${quoted(script)}`;
  const status = await runInGuest(kernel, command, (line) => {
    if (!line.startsWith(RESULT)) return console.log(`[${kernel}] ${line}`);
    const test = JSON.parse(line.slice(RESULT.length));
    tests.push(test);
    const seconds = (test.milliseconds / 1000).toFixed(1);
    console.log(`[${kernel}] ${test.state} ${test.file} > ${test.name} (${seconds} s)`);
    if (test.state === "failed") console.log(test.detail.replace(/^/gm, "    "));
  });
  return { kernel, tests, status, milliseconds: Date.now() - started };
}
