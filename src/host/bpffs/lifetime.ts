import { readdirSync, readlinkSync, statSync } from "node:fs";
import { ifPossible } from "../../base/errors";
import { readTextIfPossible } from "../../file/input";
import { fileCall } from "../../sys/syscall";

/**
 * Whether the bpffs that holds `directory` is mounted only in a mount namespace that ends with this
 * process. False wherever that cannot be told. `isNew` says that this process has mounted it.
 */
export function endsWithThisProcess(directory: string, isNew: boolean): boolean {
  const own = mountNamespaceOf("self");
  if (!own || own === mountNamespaceOf(process.ppid)) return false;
  // The first process of a container sees no others, and its bpffs may well be the host's.
  if (process.ppid === 0 && !isNew) return false;
  const device = deviceNumber(directory);
  const seen = new Set<string>();
  for (const pid of readdirSync("/proc")) {
    if (!/^\d+$/.test(pid) || Number(pid) === process.pid) continue;
    const namespace = mountNamespaceOf(pid);
    if (namespace === own) return false;
    if (namespace && seen.has(namespace)) continue;
    if (namespace) seen.add(namespace);
    const mounts = readTextIfPossible(`/proc/${pid}/mountinfo`) ?? "";
    // The second is a namespace that a bind mount keeps, as `unshare --mount=FILE` makes.
    if (mounts.includes(` ${device} `) || mounts.includes(` ${own} `)) return false;
  }
  return true;
}

function mountNamespaceOf(pid: number | string): string | undefined {
  return ifPossible(() => fileCall("readlink", () => readlinkSync(`/proc/${pid}/ns/mnt`)));
}

/** As mountinfo writes it. A file system without a device has the major number 0. */
function deviceNumber(path: string): string {
  const { dev } = fileCall(`stat ${path}`, () => statSync(path, { bigint: true }));
  return `0:${(dev & 0xffn) | ((dev >> 12n) & 0xffffff00n)}`;
}
