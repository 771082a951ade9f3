import { type Dirent, opendirSync } from "node:fs";
import { fileCall } from "../sys/syscall";

/** A directory's entries as the kernel gives them. `readdirSync` would read them all, and sort them. */
export function* directoryEntries(
  path: string | Buffer,
  encoding: BufferEncoding = "utf8",
): Generator<Dirent> {
  const operation = `read ${path}`;
  const directory = fileCall(operation, () => opendirSync(path, { encoding, bufferSize: 256 }));
  const next = (): Dirent | null => fileCall(operation, () => directory.readSync());
  try {
    for (let entry = next(); entry; entry = next()) yield entry;
  } finally {
    directory.closeSync();
  }
}
