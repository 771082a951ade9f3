import { DT_DIR, dirent } from "../uapi/directory";
import type { Fd } from "./fd";
import { readField } from "./struct";
import { syscall } from "./syscall";

const CHUNK_BYTES = 32 * 1024;
const DOT_ENTRY = /^\.\.?$/;

/** The names of an open directory's subdirectories, as bytes and in the kernel's order. */
export function subdirectories(directory: Fd): Buffer[] {
  const names: Buffer[] = [];
  const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
  const nameOffset = dirent.fields.d_name[1];
  for (;;) {
    let rest = chunk.subarray(0, syscall("getdents64", directory.number, chunk, chunk.length));
    if (rest.length === 0) return names;
    for (; rest.length > 0; rest = rest.subarray(readField(dirent, rest, "d_reclen"))) {
      if (readField(dirent, rest, "d_type") !== DT_DIR) continue;
      const name = rest.toString("latin1", nameOffset, rest.indexOf(0, nameOffset));
      if (!DOT_ENTRY.test(name)) names.push(Buffer.from(name, "latin1"));
    }
  }
}
