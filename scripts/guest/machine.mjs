import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { root } from "../shell.mjs";
import { guestKernel } from "./kernels.mjs";

const TIME_LIMIT_MS = 20 * 60_000;

/** Without what is slow to emulate: deeper page tables, byte-wise copies and checks of access. */
const PROCESSOR = "max,la57=off,erms=off,fsrm=off,smap=off,pku=off,pks=off";

const KERNEL_OPTIONS = [
  ...["console=ttyS0", "quiet", "panic=-1", "oops=panic", "lsm=bpf", "no_timer_check"],
  ...["mitigations=off", "cryptomgr.notests", "init_on_alloc=0", "audit=0", "nowatchdog"],
  // With the same addresses in every process, QEMU reuses its translation of Node's code.
  "norandmaps",
];

/** These two guests have the most to do. Were the rest not to yield, one would finish alone. */
export const niceness = (kernel) => `--adjustment=${["6.1", "6.12"].includes(kernel) ? 0 : 1}`;

export const quoted = (word) => `'${word.replaceAll("'", "'\\''")}'`;

/**
 * Boots a guest, runs a bash script there as root in the checkout, and gives the script's exit
 * status. `onLine` gets the script's output. Nothing that the guest writes reaches the host's files.
 */
export async function runInGuest(name, script, onLine) {
  const kernel = guestKernel(name);
  const job = fs.mkdtempSync(join(tmpdir(), "tsbpf-guest-"));
  try {
    writeInitramfs(job, kernel);
    fs.writeFileSync(join(job, "main.sh"), mainScript(name, kernel));
    fs.writeFileSync(join(job, "script.sh"), script);
    await boot(job, name, kernel, onLine);
    if (fs.existsSync(join(job, "status"))) return Number(fs.readFileSync(join(job, "status")));
    onLine("The guest stopped early. Its kernel's log:");
    const log = join(job, "kernel.log");
    if (fs.existsSync(log))
      for (const line of fs.readFileSync(log, "utf8").split("\n")) onLine(line);
    return 1;
  } finally {
    fs.rmSync(job, { recursive: true });
  }
}

function writeInitramfs(job, kernel) {
  const tree = join(job, "initramfs");
  fs.mkdirSync(join(tree, "modules"), { recursive: true });
  fs.copyFileSync("/bin/busybox", join(tree, "busybox"));
  fs.copyFileSync(join(root, "scripts/guest/init.sh"), join(tree, "init"));
  fs.chmodSync(join(tree, "init"), 0o755);
  for (const [index, { name, read }] of kernel.bootModules.entries()) {
    fs.writeFileSync(join(tree, "modules", `${10 + index}-${name}`), read());
  }
  const input = fs.readdirSync(tree, { recursive: true }).sort().join("\n");
  execFileSync("cpio", ["--quiet", "-o", "-H", "newc", "-O", `${tree}.cpio`], { cwd: tree, input });
}

function mainScript(name, { release, config, modules }) {
  const { PATH, BPFTOOL } = process.env;
  const environment = Object.entries({
    PATH: `${PATH}:/usr/sbin:/sbin`,
    HOME: "/root",
    TMPDIR: "/run/tmp",
    NO_COLOR: "1",
    TSBPF_KERNEL: name,
    ...(BPFTOOL && { BPFTOOL }),
  });
  return `
    export ${environment.map(([key, value]) => `${key}=${quoted(value)}`).join(" ")}
    mkdir -p /boot /lib/modules/${release}
    mount --bind ${quoted(modules)} /lib/modules/${release}
    cp ${quoted(config)} /boot/config-${release}
    ulimit -n 1048576 && ulimit -Sn 20000
    cd ${quoted(root)}
    mkfifo /run/output
    cat /run/output > /dev/ttyS1 &
    copier=$!
    bash /run/job/script.sh < /dev/null > /run/output 2>&1
    echo $? > /run/job/status
    # A process that the script left behind would keep the output open.
    busybox killall5 -9 -o $copier
    wait $copier
    busybox poweroff -f
  `;
}

async function boot(job, name, kernel, onLine) {
  const share = (tag, path) => `local,mount_tag=${tag},path=${path},security_model=none`;
  const options = [
    ...["-nodefaults", "-no-reboot", "-display", "none", "-nic", "none"],
    // On several threads, QEMU 7.2 can run stale code after the kernel has patched its own text.
    ...["-accel", "tcg,thread=single", "-cpu", PROCESSOR, "-smp", "2", "-m", "2G"],
    ...["-kernel", kernel.vmlinux, "-initrd", join(job, "initramfs.cpio")],
    ...["-append", KERNEL_OPTIONS.join(" ")],
    ...["-virtfs", `${share("host", "/")},readonly=on,multidevs=remap`],
    ...["-virtfs", share("job", job)],
    ...["-serial", `file:${join(job, "kernel.log")}`, "-serial", "stdio"],
  ];
  const qemu = spawn("nice", [niceness(name), "qemu-system-x86_64", ...options], {
    stdio: ["ignore", "pipe", "inherit"],
    timeout: TIME_LIMIT_MS,
  });
  const stop = () => qemu.kill();
  process.on("SIGINT", stop).on("SIGTERM", stop);
  createInterface({ input: qemu.stdout }).on("line", onLine);
  await once(qemu, "close");
  process.off("SIGINT", stop).off("SIGTERM", stop);
}
