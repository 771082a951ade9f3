// An increment must be merged exactly once. So each pass first pins what it has found, and counts its
// writes in a pinned map, from which any process can go on.

import { u32Bytes } from "../../base/bytes";
import { unlessErrno, within } from "../../base/errors";
import { BpfMap } from "../../map/map";
import { ENOENT } from "../../uapi/errno";
import { readBlob, SNAPSHOT_NAME, writeBlob } from "../store/blob";
import { pinAt } from "../store/directory";

export const DONE_AT = 0;
const FINISHED = 0xffff_ffff;

/** How many operations of a pass have been carried out. */
export class Progress implements Disposable {
  readonly map: BpfMap;

  /** Without a path it lasts only as long as this object. */
  constructor(path?: string) {
    const pinned = path === undefined ? path : unlessErrno([ENOENT], () => BpfMap.pinned(path));
    const sizes = { keySize: 4, valueSize: 4, maxEntries: 1 };
    this.map = pinned ?? BpfMap.create({ type: "array", name: "tsbpf_merged", ...sizes });
    try {
      if (!pinned && path) pinAt(this.map, path);
    } catch (error) {
      this.map[Symbol.dispose]();
      throw error;
    }
  }

  get done(): number {
    return (this.map.lookup(0) as Buffer).readUInt32LE(DONE_AT);
  }

  set done(count: number) {
    this.map.update(0, u32Bytes(count));
  }

  get isFinished(): boolean {
    return this.done === FINISHED;
  }

  finish(): void {
    this.done = FINISHED;
  }

  [Symbol.dispose](): void {
    this.map[Symbol.dispose]();
  }
}

/** The passes from one map to another, as `PATH+1`, `PATH+2` and so on. */
export class Journal {
  constructor(private readonly path: string) {}

  read(pass: number): Buffer | undefined {
    const path = `${this.path}+${pass}`;
    return within(path, () => unlessErrno([ENOENT], () => readBlob(path, SNAPSHOT_NAME)));
  }

  write(pass: number, parts: readonly Uint8Array[]): void {
    writeBlob(`${this.path}+${pass}`, SNAPSHOT_NAME, parts);
  }

  progress(pass: number): Progress {
    return new Progress(`${this.path}+${pass}+done`);
  }
}
