import { existsSync, lstatSync, mkdirSync, readdirSync, rmdirSync, unlinkSync } from "node:fs";
import { dirname } from "node:path";
import { rawSyscall } from "../../../native-shims/libc";
import { asOperation, hasErrno, ifPossible, TsbpfError, within } from "../../base/errors";
import type { Handle } from "../../sys/handle";
import { Resources } from "../../sys/resources";
import { fileCall } from "../../sys/syscall";
import { EEXIST } from "../../uapi/errno";
import { BPF_FS_MAGIC } from "../../uapi/system";
import { isOnFileSystem, mountOnEmptyDirectory } from "../mounts";
import { LOCK_PATIENCE_MS, lockDirectory } from "./directory-lock";
import { endsWithThisProcess } from "./lifetime";

export const DEFAULT_BPFFS = "/sys/fs/bpf";

const MNT_DETACH = 2;
/** What a kernel with CONFIG_BPF_PRELOAD puts into every new bpffs. */
const PRELOADED = ["maps.debug", "progs.debug"];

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
  /** Hears at `commit` of pins that will not last, since their bpffs ends with this process. */
  onWarning?(message: string): void;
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
  /** While a directory is in use, no other transaction's rollback removes or unmounts it. */
  private readonly locks = new Resources();
  private readonly inUse = new Set<string>();
  private hasMounted = false;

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
    while (!this.use(directory)) {
      if (!existsSync(directory)) {
        throw new TsbpfError(`can't pin BPF object: dir '${directory}' doesn't exist`);
      }
      this.requireMayMount(directory);
      this.mount(directory, `can't mount BPF file system to pin the object '${path}'`);
    }
  }

  /** Makes sure that `directory` exists and lies in a bpffs. */
  prepareDirectory(directory: string): void {
    this.options.beforeStep?.();
    // Another process may be making the same directory, or taking it back, at this moment.
    while (!this.use(directory)) {
      const parent = dirname(directory);
      if (existsSync(directory)) {
        if (isBpffs(directory)) continue;
        this.requireMayMount(directory);
        this.mount(directory, `can't mount BPF file system on given dir '${directory}'`);
      } else if (existsSync(parent)) {
        if (!this.use(parent)) this.requireMayMount(directory);
        this.makeDirectory(directory);
      } else {
        throw new TsbpfError(
          `can't create dir '${directory}' to pin BPF object: parent dir '${parent}' doesn't exist`,
        );
      }
    }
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
    this.locks[Symbol.dispose]();
    const { onWarning } = this.options;
    const directories = onWarning ? [...this.inUse] : [];
    const doomed = directories.find((it) =>
      ifPossible(() => endsWithThisProcess(it, this.hasMounted)),
    );
    this.inUse.clear();
    if (doomed === undefined) return;
    onWarning?.(
      `the bpffs at ${doomed} ends with this command, and its pins with it: no other process has it mounted. To enter a network namespace use 'nsenter --net=FILE', not 'ip netns exec'`,
    );
  }

  [Symbol.dispose](): void {
    this.locks[Symbol.dispose]();
    this.undo[Symbol.dispose]();
  }

  private requireMayMount(directory: string): void {
    const { mount, whyNotMounted } = this.options;
    if (!mount) throw new TsbpfError(whyNotMounted ?? `${directory} is not in a BPF file system`);
  }

  /** Whether the directory lies in a bpffs. If so, it stays there until the transaction ends. */
  private use(directory: string): boolean {
    if (this.inUse.has(directory)) return true;
    if (!isBpffs(directory)) return false;
    using held = new Resources();
    held.add(lockDirectory(directory, "shared", { patience: LOCK_PATIENCE_MS }));
    if (!isBpffs(directory)) return false;
    this.locks.add(held.move());
    this.inUse.add(directory);
    return true;
  }

  private makeDirectory(directory: string): void {
    try {
      fileCall(`failed to create dir '${directory}'`, () => mkdirSync(directory, 0o700));
    } catch (error) {
      const isDanglingLink = lstatSync(directory, { throwIfNoEntry: false })?.isSymbolicLink();
      if (hasErrno(error, EEXIST) && !isDanglingLink) return;
      throw error;
    }
    this.removeIfUnused(directory, () => rmdirSync(directory));
  }

  /** A second mount would hide the pins in the first, so only one process at a time may try. */
  private mount(directory: string, failure: string): void {
    const needless = (): boolean => isBpffs(directory) || !existsSync(directory);
    using _ = lockDirectory(directory, "exclusive", { patience: LOCK_PATIENCE_MS, needless });
    if (needless()) return;
    within(failure, () => mountOnEmptyDirectory("bpf", directory));
    this.hasMounted = true;
    this.removeIfUnused(directory, () => {
      const hasPins = readdirSync(directory).some((name) => !PRELOADED.includes(name));
      if (!hasPins) rawSyscall("umount2", directory, MNT_DETACH);
    });
  }

  private removeIfUnused(directory: string, remove: () => void): void {
    this.onRollback(() => {
      using lock = lockDirectory(directory, "exclusive");
      if (lock) remove();
    });
  }

  private onRollback(step: () => void): void {
    // One step that fails must not stop the others, nor hide the error that caused the rollback.
    this.undo.defer(() => ifPossible(() => fileCall("roll back", step)));
  }
}
