import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { afterAll, beforeAll } from "vitest";
import { koffiBinary, runsOnMusl } from "../../native-shims/koffi";
import { copyOfCheckout } from "../support/checkout";
import { BPFFS, describe, expect, fixture, test } from "../support/harness";
import { CACHE, ROOT } from "../support/paths";

const NOBODY = "65534";
const work = fs.mkdtempSync(join(tmpdir(), "tsbpf-install-"));
const checkout = join(work, "checkout");
const prefix = join(work, "prefix");
const installed = join(prefix, "lib/node_modules/tsbpf");

let tarball;

/** npm, on a machine that has no compiler, make or Python. */
function npm(cwd, ...args) {
  const quick = ["--prefer-offline", "--no-audit", "--no-fund", "--loglevel=error"];
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^npm_(?!config_(registry|cache))/.test(name),
  );
  const env = { ...Object.fromEntries(inherited), PATH: join(work, "tools") };
  return execFileSync("npm", [...args, ...quick], { cwd, env, stdio: "pipe", encoding: "utf8" });
}

beforeAll(() => {
  fs.chmodSync(work, 0o755);
  copyOfCheckout(checkout);
  const linkTools =
    'mkdir tools; for tool in node npm git sh sed basename uname; do ln -s "$(command -v $tool)" tools; done';
  execFileSync("sh", ["-ec", linkTools], { cwd: work });
  fs.symlinkSync(join(ROOT, "node_modules"), join(checkout, "node_modules"));
  tarball = join(checkout, npm(checkout, "pack").trim().split("\n").at(-1));
  npm(work, "install", "--global", "--prefix", prefix, tarball);
}, 300_000);

afterAll(() => fs.rmSync(work, { recursive: true }));

/** Loads an object, and shows and disassembles it, with `command` as tsbpf. */
function expectMainJob(sandbox, command) {
  const run = (line) => {
    const result = sandbox.run([...command, ...line.split(" ")]);
    expect(result, line).toMatchObject({ status: 0, stderr: "" });
    return result.stdout;
  };
  const drop = `pinned ${BPFFS}/p/drop`;
  run(`prog loadall ${fixture("basic")} ${BPFFS}/p`);
  expect(run(`prog show ${drop} --json`)).toBe(sandbox.bpftoolOk(`prog show ${drop} --json`));
  expect(run(`prog dump jited ${drop}`)).toMatch(/^ +0:\t/m);
}

describe("installed from npm pack", () => {
  test("it runs in sudo's bare environment, from a read-only directory", ({ sandbox }) => {
    sandbox.sh(`mount --bind -o ro ${prefix} ${prefix}`);
    const PATH = `PATH=${prefix}/bin:${dirname(process.execPath)}`;
    expectMainJob(sandbox, ["env", "-i", PATH, "HOME=/nonexistent", `SUDO_UID=${NOBODY}`, "tsbpf"]);
  });

  test("a run writes no file, and takes code only from the installation", ({ sandbox }) => {
    const calls = sandbox.sh(`strace -f -e trace=%file -z ${prefix}/bin/tsbpf prog 2>&1`);
    expect(calls).not.toMatch(/O_CREAT|O_WRONLY|O_RDWR|mkdir|rename/);
    const code = calls.match(/(?<=openat\(\w+, ")[^"]*(\.c?js|\.node|64\.cache)(?=")/g);
    expect(code.some((path) => path.endsWith(".cache"))).toBe(true);
    expect(code.filter((path) => !path.startsWith(`${installed}/`))).toEqual([]);
    expect(sandbox.sh(`find ${prefix} ! -type l -perm /022`)).toBe("");
  });

  test("a user without privilege can run it", ({ sandbox }) => {
    const asNobody = `setpriv --reuid ${NOBODY} --regid ${NOBODY} --clear-groups`;
    expect(sandbox.sh(`${asNobody} ${prefix}/bin/tsbpf version`)).toMatch(/^tsbpf v/);
  });

  test("its man pages are in the prefix", () => {
    const pages = fs.readdirSync(join(ROOT, "man"));
    expect(fs.readdirSync(join(prefix, "share/man/man8"))).toEqual(pages);
  });

  test.for([20, 22, 24, 26])(
    "it runs on Node %i, and can have a code cache for it",
    (major, { sandbox }) => {
      const isOurs = process.version.startsWith(`v${major}.`);
      const node = isOurs ? process.execPath : join(CACHE, `node-${major}/bin/node`);
      expect(sandbox.sh(`${node} --version`)).toMatch(new RegExp(`^v${major}\\.`));
      expectMainJob(sandbox, [node, join(prefix, "bin/tsbpf")]);

      sandbox.sh(`${node} ${installed}/scripts/code-cache.cjs`);
      const rejected = `fs.readdirSync(".").filter((it) => it.endsWith(".js")).map((it) => {
        const cachedData = fs.readFileSync([it, process.version + "-x64", "cache"].join(".")).subarray(4);
        return new vm.Script(fs.readFileSync(it, "utf8"), { cachedData }).cachedDataRejected;
      }).join()`;
      expect(sandbox.sh(`cd ${installed}/dist; ${node} -p '${rejected}'`)).toMatch(
        /^(false[,\n])+$/,
      );
      expect(sandbox.sh(`${node} ${prefix}/bin/tsbpf prog show pinned ${BPFFS}/p/drop`)).toContain(
        "name drop",
      );
    },
  );

  test("the library can be required and imported, and has its types", ({ sandbox }) => {
    sandbox.sh(`mkdir node_modules; ln -s ${installed} node_modules`);
    sandbox.bpftoolOk(`prog loadall ${fixture("basic")} ${BPFFS}/p`);
    const use = `const program = Program.pinned("${BPFFS}/p/drop"); console.log(program.name());`;
    sandbox.file("use.cjs", `const { Program } = require("tsbpf"); ${use}`);
    sandbox.file("use.mjs", `import { Program } from "tsbpf"; ${use}`);
    expect(sandbox.sh("node use.cjs; node use.mjs")).toBe("drop\ndrop\n");

    sandbox.file(
      "use.mts",
      `import { Program } from "tsbpf"; const id: string = Program.byId(1).info().id;`,
    );
    for (const module of ["node16", "nodenext", "preserve"]) {
      const options = `--noEmit --strict --module ${module} --target es2022 --typeRoots ${ROOT}/node_modules/@types`;
      const { stdout } = sandbox.run([
        join(ROOT, "node_modules/.bin/tsc"),
        ...options.split(" "),
        "use.mts",
      ]);
      expect(stdout, module).toMatch(/^use\.mts.*'number' is not assignable to type 'string'\.\n$/);
    }
    expect(sandbox.sh(`cat ${installed}/dist/LICENSES.txt`)).toMatch(
      /==== commander .*\n\n[\s\S]*?Copyright/,
    );
  });

  test.for([
    ["cut", "truncate --size=-1000 $cache"],
    ["partly zeroed", "dd if=/dev/zero of=$cache bs=4096 seek=3 count=8 conv=notrunc status=none"],
  ])("a code cache that is %s is passed over", ([, damage], { sandbox }) => {
    sandbox.sh(`cp -r ${installed} tsbpf; for cache in tsbpf/dist/*.cache; do ${damage}; done`);
    expectMainJob(sandbox, ["tsbpf/bin/tsbpf"]);
  });

  test("-d gives an internal error's stack in TypeScript files and lines", ({ sandbox }) => {
    const fault = sandbox.file(
      "fault.cjs",
      'TextDecoder.prototype.decode = () => { throw new Error("odd"); };',
    );
    const argv = ["node", "--require", fault, `${prefix}/bin/tsbpf`, "-d", "batch", "file", "-"];
    const { stderr } = sandbox.run(argv, { input: "version\n" });
    const [, file, line] = /at readText \((src\/[\w/]+\.ts):(\d+):\d+\)/.exec(stderr) ?? [stderr];
    expect(fs.readFileSync(join(ROOT, file), "utf8").split("\n")[line - 1]).toContain(".decode(");
    expect(stderr).not.toMatch(/\.js:\d/);
    expect(stderr).toMatch(/^Error: internal error: Error: odd$/m);
  });
});

test("pnpm installs it with --ignore-scripts, and esbuild bundles an application with --external", ({
  sandbox,
}) => {
  sandbox.file("package.json", "{}");
  const pnpm = [
    join(CACHE, "pnpm/bin/pnpm.mjs"),
    "add",
    "--ignore-scripts",
    `--store-dir=${work}/store`,
    tarball,
  ];
  execFileSync(join(CACHE, "node-24/bin/node"), pnpm, { cwd: sandbox.directory, stdio: "pipe" });
  expectMainJob(sandbox, ["node_modules/.bin/tsbpf"]);

  sandbox.file("app.js", `console.log(require("tsbpf").Program.pinned("${BPFFS}/p/drop").name());`);
  const bundled = (flags) => {
    sandbox.sh(
      `${ROOT}/node_modules/.bin/esbuild app.js --bundle --platform=node ${flags} --outfile=out/app.js`,
    );
    return sandbox.run(["node", "out/app.js"]);
  };
  expect(bundled("--external:tsbpf").stdout).toBe("drop\n");
  expect(bundled("").stderr).toContain("--external:tsbpf");
}, 300_000);

test("with --jitless the main commands run where memory cannot become code", ({
  sandbox,
  skip,
}) => {
  // PR_SET_MDWE, with which systemd enforces MemoryDenyWriteExecute.
  const deny =
    "import ctypes, os, sys; ctypes.CDLL(None).prctl(65, 1, 0, 0, 0) and sys.exit(77); os.execvp(sys.argv[1], sys.argv[1:])";
  const denied = (line, NODE_OPTIONS = "--jitless") =>
    sandbox.run(["python3", "-c", deny, "node", `${prefix}/bin/tsbpf`, ...line.split(" ")], {
      env: { NODE_OPTIONS },
    });
  const plain = denied("version", "");
  skip(plain.status === 77, "PR_SET_MDWE came with Linux 6.3");
  expect(plain.status).not.toBe(0);
  expect(denied(`prog loadall ${fixture("basic")} ${BPFFS}/p pinmaps ${BPFFS}/m`).status).toBe(0);
  expect(denied(`map update pinned ${BPFFS}/m/counts key json 1 value json 2`).status).toBe(0);
  const drop = `pinned ${BPFFS}/p/drop`;
  for (const line of [
    `-j prog show ${drop}`,
    `prog dump xlated ${drop}`,
    `map dump pinned ${BPFFS}/m/counts`,
    `btf dump prog ${drop} format c`,
  ]) {
    expect(denied(line).stdout, line).toBe(sandbox.ok(line));
  }
  expect(denied(`prog verify ${fixture("load/core-kernel")}`).stdout).toContain("accepted");
  expect(denied(`prog dump jited ${drop}`).stderr).toMatch(/^Error: .*needs WebAssembly/m);
});

test("each C library has a binary of koffi's that is linked against it", () => {
  const needs = (isMusl) =>
    execFileSync("readelf", ["-d", `${installed}/node_modules/${koffiBinary("x64", isMusl)}`], {
      encoding: "utf8",
    });
  expect([
    /musl|\[libc\.so\]/.test(needs(true)),
    needs(false).includes("[libc.so.6]"),
    runsOnMusl(),
  ]).toEqual([true, true, false]);
});

test("installed from a git URL, it builds itself and runs", { timeout: 300_000 }, ({ sandbox }) => {
  const install = ["install", "--global", "--prefix", sandbox.directory, `git+file://${checkout}`];
  expect(() => npm(work, ...install)).toThrow("npm needs: npm install --global --install-links");
  npm(work, ...install, "--install-links");
  expectMainJob(sandbox, [sandbox.file("bin/tsbpf")]);
});
