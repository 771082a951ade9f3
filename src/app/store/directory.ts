import {
  constants,
  fstatSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmdirSync,
  statSync,
  unlinkSync,
} from "node:fs";
import { asOperation, hasErrno, TsbpfError, unlessErrno } from "../../base/errors";
import { childBytes, pathText } from "../../base/exact-path";
import { isBpffs } from "../../host/bpffs/pin-transaction";
import { Fd } from "../../sys/fd";
import { tryLock } from "../../sys/flock";
import type { Handle } from "../../sys/handle";
import { Resources } from "../../sys/resources";
import { sleep } from "../../sys/sleep";
import { fileCall } from "../../sys/syscall";
import { EBUSY, EEXIST, EISDIR, ENOENT, ENOTEMPTY } from "../../uapi/errno";

/** The names in an application's directory. */
export const RECORD = "tsbpf-record";
export const RETIRED = "tsbpf-retired";
export const OBJECTS = "tsbpf-objects";
export const KINDS = ["progs", "maps", "links"] as const;
/** A new version's directory has each of these names in turn, so one rename ends a phase. */
export const NEXT = "tsbpf-next";
export const LIVE = "tsbpf-live";
export const DONE = "tsbpf-done";
export const PHASES = [NEXT, LIVE, DONE];
/** In a new version's directory: what the old maps held when they were copied. */
export const COPIED = "copied";
/** There too: those old maps themselves, once the new ones have their pins. */
export const SOURCES = "sources";

const LOCK_RETRY_MS = 20;

export interface WaitOptions {
  /** Ends the wait for another process that is changing the directory, and undoes an upgrade that has not switched yet. */
  readonly signal?: AbortSignal | undefined;
  /** Hears of what was lost, left or waited for. */
  onWarning?(message: string): void;
}

/** Empty if the directory is missing. Any other failure throws, lest it pass for a missing pin. */
export function namesIn(directory: string): string[] {
  const names = exactNamesIn(Buffer.from(directory));
  return names.map((name) => pathText(Buffer.from(name, "latin1"))).sort();
}

function exactNamesIn(directory: Buffer): string[] {
  const read = (): string[] =>
    fileCall(`read ${pathText(directory)}`, () => readdirSync(directory, "latin1"));
  // No pin has a dot, only the files that some kernels put into each new bpffs.
  return (unlessErrno([ENOENT], read) ?? []).filter((name) => !name.includes("."));
}

/** False if it was there already. */
export function makeDirectory(path: string): boolean {
  const make = (): true => {
    fileCall(`mkdir ${path}`, () => mkdirSync(path, 0o700));
    return true;
  };
  return unlessErrno([EEXIST], make) ?? false;
}

export function move(from: string, to: string): void {
  fileCall(`rename ${from}`, () => renameSync(from, to));
}

/** Removes a pin, or a directory with all that is in it. */
export function removeTree(place: string | Buffer): void {
  const path = Buffer.from(place);
  try {
    fileCall(`unlink ${pathText(path)}`, () => unlinkSync(path));
  } catch (error) {
    if (hasErrno(error, ENOENT)) return;
    if (!hasErrno(error, EISDIR)) throw error;
    for (const name of exactNamesIn(path)) removeTree(childBytes(path, name));
    removeIfEmpty(path);
  }
}

export function removeIfEmpty(path: string | Buffer): void {
  unlessErrno([ENOENT, ENOTEMPTY, EBUSY], () => fileCall(`rmdir ${path}`, () => rmdirSync(path)));
}

export function isDirectory(path: string): boolean {
  const stat = unlessErrno([ENOENT], () => fileCall(`stat ${path}`, () => statSync(path)));
  return stat?.isDirectory() ?? false;
}

/** For the path of a pin, where an application never makes a directory. */
export function refuseDirectory(path: string): void {
  if (isDirectory(path))
    throw new TsbpfError(
      `${path} is a directory, and not the application's, so nothing was changed; move or remove it first`,
    );
}

export function isApplication(names: readonly string[]): boolean {
  return [RECORD, ...PHASES].some((name) => names.includes(name));
}

/** Waits for its turn. Undefined if the directory is missing, or goes meanwhile. */
export async function lock(
  directory: string,
  mode: "shared" | "exclusive",
  { signal = new AbortController().signal, onWarning }: WaitOptions,
): Promise<Disposable | undefined> {
  using owner = new Resources();
  const fd = owner.add(unlessErrno([ENOENT], () => Fd.open(directory, constants.O_DIRECTORY)));
  if (!fd) return undefined;
  for (let attempt = 0; !tryLock(fd, mode); attempt++) {
    if (attempt === 0) onWarning?.(`waiting for another process that has locked ${directory}`);
    await sleep(LOCK_RETRY_MS, signal);
    signal.throwIfAborted();
  }
  const { nlink } = fileCall(`stat ${directory}`, () => fstatSync(fd.number));
  return nlink > 0 ? owner.move() : undefined;
}

/** `lock`, for a directory that must be an application's. */
export async function lockApplication(
  directory: string,
  mode: "shared" | "exclusive",
  options: WaitOptions,
): Promise<Disposable> {
  using owner = new Resources();
  const held = owner.add(await lock(directory, mode, options));
  if (held && isBpffs(directory) && isApplication(namesIn(directory))) return owner.move();
  const why = held ? "'app apply' did not make it" : "it does not exist";
  throw new TsbpfError(`${directory} is not an application's directory: ${why}`);
}

/** Node hears a signal only between turns of its loop, and the first may begin too late for that. */
export async function checkSignal(signal: AbortSignal | undefined): Promise<void> {
  if (signal) await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
  signal?.throwIfAborted();
}

export function pinAt(object: Handle, path: string): void {
  asOperation(`can't pin ${path}`, () => object.pin(path));
}
