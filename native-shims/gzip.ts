// Node exports its zlib for addons. Loading `node:zlib` takes longer than a kernel's
// configuration takes to decompress, since it brings all of Node's streams.
import { libc } from "./libc";

/** A gzip file ends with its content's length, which is not to be trusted further than this. */
const MOST_BYTES = 16 * 1024 * 1024;

/** The content of the gzip file at `path`, whose bytes are `bytes`. Undefined if anything is amiss. */
export function gunzipDirectly(path: string, bytes: Buffer): Buffer | undefined {
  try {
    const length = bytes.readUInt32LE(bytes.length - 4);
    if (length > MOST_BYTES) return undefined;
    const read = libc().function("int gzread(void *, void *, unsigned int)");
    const close = libc().function("int gzclose(void *)");
    const content = Buffer.allocUnsafeSlow(length + 1);
    const file = libc().function("void *gzopen(const char *, const char *)")(path, "re");
    if (!file) return undefined;
    const count = read(file, content, content.length);
    return close(file) === 0 && count === length ? content.subarray(0, length) : undefined;
  } catch {
    return undefined;
  }
}
