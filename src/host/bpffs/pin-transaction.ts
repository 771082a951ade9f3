import { existsSync, mkdirSync, rmdirSync, unlinkSync } from "node:fs";
import { dirname } from "node:path";
import { rawSyscall } from "../../../native-shims/libc";
import { ifPossible, SystemError, TsbpfError } from "../../base/errors";
import type { Fd } from "../../sys/fd";
import { pinObject } from "../../sys/objects";
import { Resources } from "../../sys/resources";
import { fileCall } from "../../sys/syscall";
import { BPF_FS_MAGIC } from "../../uapi/system";
import { isOnFileSystem, mountOnEmptyDirectory } from "../mounts";

export const DEFAULT_BPFFS = "/sys/fs/bpf";

export function isBpffs(path: string): boolean {
  return isOnFileSystem(path, BPF_FS_MAGIC);
}

/** A name from an object as one file name: bpffs refuses dots, and a slash would leave the directory. */
export function pinFileName(name: string): string {
  return name.replaceAll(".", "_").replaceAll("/", "_") || "_";
}

/** Pins, with the directories and mounts that they need. Unless committed, disposal undoes it all. */
export class PinTransaction implements Disposable {
  private readonly undo = new Resources();

  constructor(private readonly options: { readonly mayMount: boolean }) {}

  /** Makes sure that `path` is free and lies in a bpffs. */
  prepareFile(path: string): void {
    if (existsSync(path))
      throw new TsbpfError(`can't pin BPF object: path '${path}' already exists`);
    const directory = dirname(path);
    if (isBpffs(directory)) return;
    if (!existsSync(directory)) {
      throw new TsbpfError(`can't pin BPF object: dir '${directory}' doesn't exist`);
    }
    this.requireMayMount();
    this.mount(directory, `can't mount BPF file system to pin the object '${path}'`);
  }

  /** Makes sure that `directory` exists and lies in a bpffs. */
  prepareDirectory(directory: string): void {
    const exists = existsSync(directory);
    if (exists && isBpffs(directory)) return;
    const parent = dirname(directory);
    if (!exists && !existsSync(parent)) {
      throw new TsbpfError(
        `can't create dir '${directory}' to pin BPF object: parent dir '${parent}' doesn't exist`,
      );
    }
    const needsMount = exists || !isBpffs(parent);
    if (needsMount) this.requireMayMount();
    if (!exists) {
      fileCall(`failed to create dir '${directory}'`, () => mkdirSync(directory, 0o700));
      this.onRollback(() => rmdirSync(directory));
    }
    if (needsMount)
      this.mount(directory, `can't mount BPF file system on given dir '${directory}'`);
  }

  /** Pins at a path whose directory has been prepared. */
  pin(fd: Fd, path: string): void {
    try {
      pinObject(fd, path);
    } catch (error) {
      if (!(error instanceof SystemError)) throw error;
      throw new SystemError(`can't pin the object (${path})`, error.errno, error.reason);
    }
    this.onRollback(() => unlinkSync(path));
  }

  commit(): void {
    this.undo.move();
  }

  [Symbol.dispose](): void {
    this.undo[Symbol.dispose]();
  }

  private requireMayMount(): void {
    if (!this.options.mayMount) {
      throw new TsbpfError("no BPF file system found, not mounting it due to --nomount option");
    }
  }

  private mount(directory: string, failure: string): void {
    try {
      mountOnEmptyDirectory("bpf", directory);
    } catch (error) {
      if (!(error instanceof TsbpfError)) throw error;
      throw new TsbpfError(`${failure}: ${error.message}`, { cause: error });
    }
    this.onRollback(() => rawSyscall("umount2", directory));
  }

  private onRollback(step: () => void): void {
    // One step that fails must not stop the others, nor hide the error that caused the rollback.
    this.undo.defer(() => ifPossible(() => fileCall("roll back", step)));
  }
}
