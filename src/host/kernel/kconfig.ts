import { existsSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { strerror } from "../../../native-shims/libc";
import { FormatError, SystemError } from "../../base/errors";
import { readInputFile } from "../../file/input";
import { ENOENT } from "../../uapi/errno";
import { kernelRelease } from "./uname";

const GZIP_MAGIC = 0x1f8b;

/** The text of the running kernel's configuration. It throws if the machine has none. */
export function kernelConfigText(): string {
  const boot = `/boot/config-${kernelRelease()}`;
  const path = [boot, "/proc/config.gz"].find((it) => existsSync(it));
  if (!path)
    throw new SystemError(
      `neither ${boot} nor /proc/config.gz can be read`,
      ENOENT,
      strerror(ENOENT),
    );
  const bytes = readInputFile(path);
  if (bytes.length < 2 || bytes.readUInt16BE() !== GZIP_MAGIC) return bytes.toString();
  try {
    return gunzipSync(bytes).toString();
  } catch (cause) {
    throw new FormatError(`${path} is not a whole gzip file`, { cause });
  }
}
