import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";
import { root } from "../shell.mjs";
import { arm64Userland } from "./arm64.mjs";
import { guestKernel } from "./kernels.mjs";

const TIME_LIMIT_MS = 30 * 60_000;

const X86 = {
  emulator: "qemu-system-x86_64",
  // Without what is slow to emulate: deeper page tables, byte-wise copies and checks of access.
  options: ["-cpu", "max,la57=off,erms=off,fsrm=off,smap=off,pku=off,pks=off"],
  console: "ttyS0",
  /** The second serial port, for the script's output. */
  output: { device: "ttyS1", options: ["-serial", "stdio"] },
};

const ARM64 = {
  emulator: "qemu-system-aarch64",
  // The emulated PMU counts instructions only with -icount.
  options: ["-M", "virt", "-cpu", "neoverse-n1", "-icount", "shift=0,sleep=off"],
  console: "ttyAMA0",
  output: {
    device: "ttyS0",
    options: ["-chardev", "stdio,id=output", "-device", "pci-serial,chardev=output"],
  },
};

const machineOf = (name) => (name === "arm64" ? ARM64 : X86);

const KERNEL_OPTIONS = [
  ...["quiet", "panic=-1", "oops=panic", "lsm=bpf", "no_timer_check"],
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
    const userland = name === "arm64" ? arm64Userland() : undefined;
    writeInitramfs(job, kernel, userland);
    fs.writeFileSync(join(job, "main.sh"), mainScript(name, kernel, userland));
    fs.writeFileSync(join(job, "script.sh"), script);
    await boot(job, name, kernel, userland, onLine);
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

function writeInitramfs(job, kernel, userland) {
  const tree = join(job, "initramfs");
  fs.mkdirSync(join(tree, "modules"), { recursive: true });
  fs.copyFileSync(`${userland?.tree ?? ""}/bin/busybox`, join(tree, "busybox"));
  fs.copyFileSync(join(root, "scripts/guest/init.sh"), join(tree, "init"));
  fs.chmodSync(join(tree, "init"), 0o755);
  for (const [index, { name, read }] of kernel.bootModules.entries()) {
    fs.writeFileSync(join(tree, "modules", `${10 + index}-${name}`), read());
  }
  const input = fs.readdirSync(tree, { recursive: true }).sort().join("\n");
  execFileSync("cpio", ["--quiet", "-o", "-H", "newc", "-O", `${tree}.cpio`], { cwd: tree, input });
}

/** Puts arm64's Node and koffi where the host has its own. */
function foreignMounts({ node, koffi }) {
  const place = quoted(join(root, "node_modules/@koromix/koffi-linux-arm64"));
  return `
    mount --bind ${quoted(node)} ${quoted(process.execPath)}
    mkdir -p ${place}
    mount --bind ${quoted(koffi)} ${place}`;
}

function mainScript(name, { release, config, modules }, userland) {
  const { PATH, BPFTOOL } = userland
    ? { PATH: `/bin:/sbin:/usr/bin:${dirname(process.execPath)}`, BPFTOOL: "/usr/sbin/bpftool" }
    : process.env;
  const output = `/dev/${machineOf(name).output.device}`;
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
    ${userland ? foreignMounts(userland) : ""}
    busybox stty -F ${output} raw 115200
    mkdir -p /boot /lib/modules/${release}
    mount --bind ${quoted(modules)} /lib/modules/${release}
    cp ${quoted(config)} /boot/config-${release}
    ulimit -n 1048576 && ulimit -Sn 20000
    cd ${quoted(root)}
    mkfifo /run/output
    cat /run/output > ${output} &
    copier=$!
    bash /run/job/script.sh < /dev/null > /run/output 2>&1
    echo $? > /run/job/status
    # A process that the script left behind would keep the output open.
    for it in /proc/[0-9]*; do
      case \${it#/proc/} in 1|$$|$copier) ;; *) kill -9 \${it#/proc/} 2> /dev/null ;; esac
    done
    wait $copier
    busybox poweroff -f
  `;
}

async function boot(job, name, kernel, userland, onLine) {
  const machine = machineOf(name);
  const share = (tag, path) => `local,mount_tag=${tag},path=${path},security_model=none`;
  const options = [
    ...["-nodefaults", "-no-reboot", "-display", "none", "-nic", "none"],
    // On several threads, QEMU 7.2 can run stale code after the kernel has patched its own text.
    ...["-accel", "tcg,thread=single", ...machine.options, "-smp", "2", "-m", "2G"],
    ...["-kernel", kernel.vmlinux, "-initrd", join(job, "initramfs.cpio")],
    ...["-append", [`console=${machine.console}`, ...KERNEL_OPTIONS].join(" ")],
    ...["-virtfs", `${share("host", "/")},readonly=on,multidevs=remap`],
    ...(userland ? ["-virtfs", `${share("userland", userland.tree)},readonly=on`] : []),
    ...["-virtfs", share("job", job)],
    ...["-serial", `file:${join(job, "kernel.log")}`, ...machine.output.options],
  ];
  const qemu = spawn("nice", [niceness(name), machine.emulator, ...options], {
    stdio: ["ignore", "pipe", "inherit"],
    timeout: TIME_LIMIT_MS,
  });
  const stop = () => qemu.kill();
  process.on("SIGINT", stop).on("SIGTERM", stop);
  createInterface({ input: qemu.stdout }).on("line", onLine);
  await once(qemu, "close");
  process.off("SIGINT", stop).off("SIGTERM", stop);
}
