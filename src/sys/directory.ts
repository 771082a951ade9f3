import { viewOf } from "../bytes";
import { AT_EMPTY_PATH, DT_DIR, dirent, STATX_NLINK, statx } from "../uapi/directory";
import type { Fd } from "./fd";
import { syscall } from "./syscall";

const CHUNK_BYTES = 32 * 1024;
const MINORS_PER_MAJOR = 2 ** 20;

/** Reads open directories in a long walk, for a fraction of what `node:fs` costs. */
export class DirectoryReader {
  private readonly bytes = Buffer.alloc(CHUNK_BYTES);
  private readonly view = viewOf(this.bytes);

  status(directory: Fd): { device: number; links: number } {
    const { view } = this;
    const { stx_dev_major, stx_dev_minor, stx_nlink } = statx.fields;
    syscall("statx", directory.number, "", AT_EMPTY_PATH, STATX_NLINK, this.bytes);
    const major = view.getUint32(stx_dev_major[1], true);
    return {
      device: major * MINORS_PER_MAJOR + view.getUint32(stx_dev_minor[1], true),
      links: view.getUint32(stx_nlink[1], true),
    };
  }

  /** The subdirectories in the kernel's order. Names are in Latin-1, which keeps any bytes. */
  subdirectories(directory: Fd): string[] {
    const { bytes, view } = this;
    const { d_reclen, d_type, d_name } = dirent.fields;
    const names: string[] = [];
    for (;;) {
      const length = syscall("getdents64", directory.number, bytes, bytes.length);
      if (length === 0) return names;
      const text = bytes.toString("latin1", 0, length);
      for (let at = 0; at < length; at += view.getUint16(at + d_reclen[1], true)) {
        if (bytes[at + d_type[1]] !== DT_DIR) continue;
        const name = text.slice(at + d_name[1], text.indexOf("\0", at + d_name[1]));
        if (name !== "." && name !== "..") names.push(name);
      }
    }
  }
}
