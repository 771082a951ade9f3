import { constants, fstatSync, openSync, realpathSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { TsbpfError, unlessErrno } from "../../base/errors";
import { directoryEntries } from "../../file/directory";
import { readTextIfPossible } from "../../file/input";
import { isOnFileSystem, mountPoints } from "../../host/mounts";
import { mountTable } from "../../host/namespace/mount-tables";
import { type AttachPoint, type QueriedProgram, queryPrograms } from "../../sys/attachments";
import { Fd } from "../../sys/fd";
import { fileCall, systemError } from "../../sys/syscall";
import { ENODEV, ENOENT, ESRCH } from "../../uapi/errno";
import { CGROUP2_SUPER_MAGIC } from "../../uapi/system";

/** How the kernel says that a cgroup has been removed. */
export const CGROUP_GONE = [ENOENT, ENODEV];

const NOT_ASCII = /[\x80-\xff]/;
const LINKS_OF_A_LEAF = 2;

/**
 * An open directory of the cgroup v2 hierarchy. The kernel checks that it is one at first use.
 * @throws SystemError if the path cannot be opened.
 * @throws TsbpfError if no mount shows the cgroup of a process.
 * @kernel Linux 4.5
 */
export class Cgroup implements Disposable {
  private constructor(
    readonly fd: Fd,
    readonly path: string,
  ) {}

  /** Opens a cgroup by its directory. A name that is not UTF-8 can be given as bytes. */
  static open(path: string | Buffer): Cgroup {
    // Without O_NONBLOCK, a FIFO given by mistake would hang the call.
    const flags = constants.O_RDONLY | constants.O_NONBLOCK;
    const name = path.toString();
    return new Cgroup(new Fd(fileCall(`open ${name}`, () => openSync(path, flags))), name);
  }

  /** Opens the cgroup that a process is in. */
  static ofProcess(pid: number): Cgroup {
    const memberships = readTextIfPossible(`/proc/${pid}/cgroup`);
    if (memberships === undefined) throw systemError(`pid ${pid}`, ESRCH);
    const own = /^0::(.*)$/m.exec(memberships)?.[1] ?? "/..";
    for (const { type, root, path } of mountTable(undefined) ?? []) {
      const isBelow = root === "/" ? !own.startsWith("/..") : `${own}/`.startsWith(`${root}/`);
      if (type !== "cgroup2" || !isBelow) continue;
      return Cgroup.open(resolve(path, `./${own.slice(root.length)}`));
    }
    throw new TsbpfError(`no cgroup v2 mount shows the cgroup of pid ${pid}`);
  }

  /** @internal Where the hierarchy is mounted, if it is. */
  static rootPath(): string | undefined {
    return mountPoints("cgroup2")[0];
  }

  /**
   * @internal Lends `root` and each cgroup below it, parents first, with one fd open at a time. It passes over
   * cgroups that vanish meanwhile, and does not enter other mounts.
   */
  static *walk(root: string): Generator<{ cgroup: Cgroup; depth: number }> {
    if (!fileCall(`open ${root}`, () => statSync(root)).isDirectory()) return;

    // Paths are kept in Latin-1, which can hold any bytes.
    const top = Buffer.from(root.replace(/(?<=.)\/+$/, "")).toString("latin1");
    const pending = [{ path: top, depth: 0 }];
    let rootDevice: number | undefined;
    for (let next = pending.pop(); next; next = pending.pop()) {
      const { path, depth } = next;
      const exactPath = NOT_ASCII.test(path) ? Buffer.from(path, "latin1") : path;
      using cgroup = unlessErrno(CGROUP_GONE, () => Cgroup.open(exactPath));
      if (!cgroup) continue;
      const { dev: device, nlink: links } = fileCall(`stat ${cgroup.path}`, () =>
        fstatSync(cgroup.fd.number),
      );
      rootDevice ??= device;
      if (device !== rootDevice) continue;
      yield { cgroup, depth };
      // Most cgroups are leaves, and their dozens of files need not be listed to learn that.
      if (links === LINKS_OF_A_LEAF) continue;
      const entries = unlessErrno(CGROUP_GONE, () => [...directoryEntries(exactPath, "latin1")]);
      const names = entries?.filter((it) => it.isDirectory()).map(({ name }) => name) ?? [];
      const prefix = path === "/" ? path : `${path}/`;
      for (const name of names.reverse()) pending.push({ path: prefix + name, depth: depth + 1 });
    }
  }

  /** @internal The paths of this cgroup and then its ancestors, as far up as the mount shows them. */
  lineage(): string[] {
    const own = fileCall(`open ${this.path}`, () => realpathSync.native(this.path));
    const paths = [own];
    for (let path = own; path !== "/" && isCgroup(dirname(path)); path = dirname(path)) {
      paths.push(dirname(path));
    }
    return paths;
  }

  /** @internal */
  hook(type: number): AttachPoint {
    return { target: this.fd.number, type };
  }

  /** @internal What is attached to this very cgroup. Undefined if the kernel does not know the attach type. */
  attached(type: number): QueriedProgram[] | undefined {
    return queryPrograms(this.hook(type), "flags");
  }

  /** @internal What runs for its processes, in order, inherited programs included. These have no flags. */
  effective(type: number): QueriedProgram[] | undefined {
    return queryPrograms(this.hook(type), "effective");
  }

  [Symbol.dispose](): void {
    this.fd[Symbol.dispose]();
  }
}

function isCgroup(path: string): boolean {
  return isOnFileSystem(path, CGROUP2_SUPER_MAGIC);
}
