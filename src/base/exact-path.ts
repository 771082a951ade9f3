import { isUtf8 } from "node:buffer";

/** A path that the kernel gave, which may hold any bytes. */
export type ExactPath = {
  /** With `\xNN` for each byte that is not UTF-8. */
  readonly path: string;
  /** Only if it has such a byte: all of its bytes, in hex. */
  readonly pathHex?: string | undefined;
};

export function exactPath(bytes: Buffer): ExactPath {
  const path = pathText(bytes);
  return isUtf8(bytes) ? { path } : { path, pathHex: bytes.toString("hex") };
}

/** What a system call must be given. */
export function pathBytes({ path, pathHex }: ExactPath): Buffer {
  return pathHex === undefined ? Buffer.from(path) : Buffer.from(pathHex, "hex");
}

export function parentBytes(path: ExactPath): Buffer {
  const bytes = pathBytes(path);
  return bytes.subarray(0, bytes.lastIndexOf("/") + 1);
}

/** `name` is in Latin-1, in which a directory's entries keep their bytes. */
export function childBytes(directory: Buffer, name: string): Buffer {
  return Buffer.concat([directory, Buffer.from(`/${name}`, "latin1")]);
}

export function pathText(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  let text = "";
  for (let at = 0; at < bytes.length; ) {
    const length = [1, 2, 3, 4].find((it) => isUtf8(bytes.subarray(at, at + it)));
    text += length
      ? bytes.toString("utf8", at, at + length)
      : `\\x${bytes.toString("hex", at, at + 1)}`;
    at += length ?? 1;
  }
  return text;
}
