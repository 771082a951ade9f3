import { existsSync, mkdirSync, rmdirSync, unlinkSync } from "node:fs";
import { dirname } from "node:path";
import { rawSyscall } from "../../../native-shims/libc";
import { asOperation, ifPossible, TsbpfError } from "../../base/errors";
import type { Handle } from "../../sys/handle";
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

export interface PinTransactionOptions {
  /** Mounts a bpffs on a pin's directory if that is empty and not in one yet. */
  readonly mount?: boolean | undefined;
  /** @internal What the error says where `mount` is needed and not given. */
  readonly whyNotMounted?: string;
  /** @internal Called before each step, so that the tool can hold signals from the first on. */
  beforeStep?(): void;
}

export interface PinOptions {
  /** Makes the call a part of this transaction. Without one, the call is all or nothing by itself. */
  readonly transaction?: PinTransaction | undefined;
}

/** Runs `action` in the caller's transaction, or else in one of its own. */
export function inTransaction<T>(
  { transaction }: PinOptions,
  action: (pins: PinTransaction) => T,
): T {
  if (transaction) return action(transaction);
  using own = new PinTransaction();
  const result = action(own);
  own.commit();
  return result;
}

/**
 * Pins, with the directories and mounts that they need. Unless committed, disposal undoes it all.
 * @throws TsbpfError if a path is taken, or is not in a bpffs and none may be mounted there.
 * @throws SystemError if the kernel refuses a step.
 * @kernel Linux 4.4
 */
export class PinTransaction implements Disposable {
  private readonly undo = new Resources();

  constructor(private readonly options: PinTransactionOptions = {}) {}

  /** Pins a program, map or link at a free path. */
  pin(object: Handle, path: string): void {
    this.prepareFile(path);
    this.pinPrepared(object, path);
  }

  /** Makes sure that `path` is free and lies in a bpffs. */
  prepareFile(path: string): void {
    this.options.beforeStep?.();
    if (existsSync(path))
      throw new TsbpfError(`can't pin BPF object: path '${path}' already exists`);
    const directory = dirname(path);
    if (isBpffs(directory)) return;
    if (!existsSync(directory)) {
      throw new TsbpfError(`can't pin BPF object: dir '${directory}' doesn't exist`);
    }
    this.requireMayMount(directory);
    this.mount(directory, `can't mount BPF file system to pin the object '${path}'`);
  }

  /** Makes sure that `directory` exists and lies in a bpffs. */
  prepareDirectory(directory: string): void {
    this.options.beforeStep?.();
    const exists = existsSync(directory);
    if (exists && isBpffs(directory)) return;
    const parent = dirname(directory);
    if (!exists && !existsSync(parent)) {
      throw new TsbpfError(
        `can't create dir '${directory}' to pin BPF object: parent dir '${parent}' doesn't exist`,
      );
    }
    const needsMount = exists || !isBpffs(parent);
    if (needsMount) this.requireMayMount(directory);
    if (!exists) {
      fileCall(`failed to create dir '${directory}'`, () => mkdirSync(directory, 0o700));
      this.onRollback(() => rmdirSync(directory));
    }
    if (needsMount)
      this.mount(directory, `can't mount BPF file system on given dir '${directory}'`);
  }

  /** @internal Pins at a path whose directory has been prepared. */
  pinPrepared(object: Handle, path: string): void {
    this.step(
      () => asOperation(`can't pin the object (${path})`, () => object.pin(path)),
      () => unlinkSync(path),
    );
  }

  /** @internal Makes any other change that the transaction is to take back. */
  step<T>(change: () => T, undo: (result: T) => void): T {
    this.options.beforeStep?.();
    const result = change();
    this.onRollback(() => undo(result));
    return result;
  }

  /** Keeps all that was done so far. */
  commit(): void {
    this.undo.move();
  }

  [Symbol.dispose](): void {
    this.undo[Symbol.dispose]();
  }

  private requireMayMount(directory: string): void {
    const { mount, whyNotMounted } = this.options;
    if (!mount) throw new TsbpfError(whyNotMounted ?? `${directory} is not in a BPF file system`);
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
