import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { BPFTOOL, ROOT, TSBPF } from "./paths";

export const BPFFS = "/sys/fs/bpf";

const HOLDER = `mount -t bpf bpf ${BPFFS} && ip link set lo up && echo ready && exec cat`;
const LEAK_CHECK = ["--require", join(ROOT, "test/support/leak-check.cjs")];

/**
 * Mount and network namespaces of its own, with a new bpffs at /sys/fs/bpf and a scratch directory
 * in which commands start. Everything in it goes when it is closed.
 */
export class Sandbox {
  readonly directory = fs.mkdtempSync(join(tmpdir(), "tsbpf-"));
  /** Shell scripts find the two tools in $TSBPF and $BPFTOOL. */
  readonly env = { ...process.env, TSBPF, BPFTOOL, NODE_EXTRA_CA_CERTS: undefined, LC_ALL: "C" };
  /** The command line of tsbpf, checked for leaked fds. */
  readonly tsbpfCommand = [process.execPath, ...LEAK_CHECK, TSBPF];
  private readonly holder = spawn("unshare", ["--mount", "--net", "sh", "-c", HOLDER]);
  private readonly children = [];
  private cgroupRoot;
  private pidNamespace = [];

  static async open() {
    const sandbox = new Sandbox();
    const { stdout, stderr } = sandbox.holder;
    const [text] = await Promise.race([once(stdout, "data"), once(stderr, "data")]);
    if (`${text}` !== "ready\n") throw new Error(`can't make a sandbox (it needs root): ${text}`);
    fs.chmodSync(sandbox.directory, 0o755);
    return sandbox;
  }

  /**
   * Gives later commands a pid namespace of their own, with no mounted namespace but theirs. A command
   * that enters every namespace of the machine then finds only those of this sandbox.
   */
  async isolateProcesses() {
    // The first process must reap orphans, which bash does while it waits.
    const script =
      "mount -t proc proc /proc && umount -a -t nsfs && echo ready && exec bash -c 'cat; :'";
    const first = this.spawn(["unshare", "--pid", "--fork", "--kill-child", "sh", "-c", script]);
    const [text] = await Promise.race([once(first.stdout, "data"), once(first.stderr, "data")]);
    if (`${text}` !== "ready\n") throw new Error(`can't make a pid namespace: ${text}`);
    this.pidNamespace = [`--pid=/proc/${first.pid}/ns/pid_for_children`];
  }

  /** The process that holds the namespaces. */
  get pid() {
    return this.holder.pid;
  }

  /** How the test's own process reaches a path inside the sandbox. */
  outside(path) {
    return `/proc/${this.pid}/root${path}`;
  }

  /** A path in the scratch directory, with this content if there is any. */
  file(name, content?) {
    const path = join(this.directory, name);
    if (content !== undefined) fs.writeFileSync(path, content);
    return path;
  }

  /** Everything in the sandbox's bpffs, but for the files that the kernel preloads. */
  pins() {
    const names = fs.readdirSync(this.outside(BPFFS), { recursive: true, encoding: "utf8" });
    return names.filter((name) => !name.endsWith(".debug")).sort();
  }

  /** Runs a program to its end. `options` are spawnSync's, and `env` adds to the environment. */
  run(argv, options = {}) {
    const { status, signal, stdout, stderr, error } = spawnSync("nsenter", this.enter(argv), {
      encoding: "utf8",
      maxBuffer: 2 ** 30,
      timeout: 300_000,
      ...options,
      env: { ...this.env, ...options.env },
    });
    if (error && error.code !== "EPIPE") throw error;
    if (stderr?.includes("LEAKED FDS")) throw new Error(`${argv.join(" ")}\n${stderr}`);
    return { status, signal, stdout, stderr };
  }

  /** Runs a bash script that must succeed, and gives its output. */
  sh(script, options?) {
    return succeeded(script, this.run(["bash", "-euo", "pipefail", "-c", script], options));
  }

  /** `args` is an array, or a string that is split at spaces. */
  tsbpf(args, options?) {
    return this.run([...this.tsbpfCommand, ...words(args)], options);
  }

  bpftool(args, options?) {
    return this.run([this.env.BPFTOOL, ...words(args)], options);
  }

  /** Runs tsbpf, which must succeed, and gives its output. */
  ok(args, options?) {
    return succeeded(`tsbpf ${args}`, this.tsbpf(args, options));
  }

  json(args, options?) {
    return JSON.parse(this.ok(["-j", ...words(args)], options));
  }

  bpftoolOk(args, options?) {
    return succeeded(`bpftool ${args}`, this.bpftool(args, options));
  }

  bpftoolJson(args, options?) {
    return JSON.parse(this.bpftoolOk(["-j", ...words(args)], options));
  }

  /** Starts a program in the background. It is killed when the sandbox closes. */
  spawn(argv, options = {}) {
    const env = { ...this.env, ...options.env };
    const child = spawn("nsenter", this.enter(argv), { ...options, env });
    this.children.push(child);
    return child;
  }

  /** Makes a cgroup, such as "parent/child", below a new child of the one this process is in. */
  cgroup(path = "") {
    this.cgroupRoot ??= join(ownCgroup(), basename(this.directory));
    const directory = join(this.cgroupRoot, path);
    fs.mkdirSync(directory, { recursive: true });
    return directory;
  }

  async close() {
    for (const child of [...this.children, this.holder]) {
      if (child.exitCode !== null || child.signalCode !== null) continue;
      child.kill("SIGKILL");
      await once(child, "exit");
    }
    if (this.cgroupRoot) await removeCgroup(this.cgroupRoot);
    fs.rmSync(this.directory, { recursive: true, force: true });
  }

  private enter(argv) {
    return [
      `--target=${this.pid}`,
      "--mount",
      "--net",
      ...this.pidNamespace,
      `--wdns=${this.directory}`,
      ...argv,
    ];
  }
}

export function words(args) {
  return typeof args === "string" ? args.split(" ").filter(Boolean) : args.map(String);
}

/** Waits for a state, never for a time. Gives the first truthy result of `probe`. */
export async function until(probe, what = String(probe)) {
  for (const deadline = Date.now() + 90_000; Date.now() < deadline; ) {
    const result = await probe();
    if (result) return result;
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
  throw new Error(`gave up waiting for ${what}`);
}

function succeeded(what, { status, stdout, stderr }) {
  if (status !== 0) throw new Error(`${what}\nexited with ${status}\n${stderr}${stdout}`);
  return stdout;
}

function ownCgroup() {
  const mount = /^\S+ (\S+) cgroup2 /m.exec(fs.readFileSync("/proc/mounts", "utf8"))[1];
  return join(mount, /^0::(.*)$/m.exec(fs.readFileSync("/proc/self/cgroup", "utf8"))[1]);
}

async function removeCgroup(directory) {
  if (!fs.existsSync(directory)) return;
  // It came with Linux 5.14.
  const kill = join(directory, "cgroup.kill");
  if (fs.existsSync(kill)) fs.writeFileSync(kill, "1");
  await until(() =>
    fs.readFileSync(join(directory, "cgroup.events"), "utf8").includes("populated 0"),
  );
  spawnSync("find", [directory, "-depth", "-type", "d", "-delete"]);
}
