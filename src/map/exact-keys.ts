// The kernel compares every byte of a key, also padding and what follows a NUL, which no member shows.

import { viewOf } from "../base/bytes";
import { unlessRefused } from "../base/errors";
import { type Codec, plainCodec } from "../btf/value/codec";
import { textOfBytes } from "../btf/value/text";

export type KeyCodec = Pick<Codec, "read" | "write">;

const BYTES = Symbol("bytes");

/** A key that was read is written back as the same bytes. */
export function exactKeys({ shape, read, write }: Codec): KeyCodec {
  const scratch = Buffer.alloc(shape.size);
  const encode = (key: unknown): Buffer | undefined =>
    unlessRefused(() => {
      scratch.fill(0);
      write(key, scratch, "key");
      return scratch;
    });
  if (shape.kind === "integer") return { read, write };
  const [isText, plain] = [shape.kind === "array" && shape.isText, plainCodec(shape)];
  return {
    read(data, at) {
      const key = read(data, at);
      const bytes = Buffer.from(data.buffer, data.byteOffset + at, shape.size);
      if (encode(key)?.equals(bytes)) return key;
      if (typeof key === "object") return Object.assign(key, { [BYTES]: Buffer.from(bytes) });
      return isText ? textOfBytes(bytes).replace(/\0+$/, "") : key;
    },
    write(input, target, path) {
      // A human codec would end the text at its NUL.
      if (isText && typeof input === "string" && input.includes("\0"))
        return plain.write(input, target, path);
      write(input, target, path);
      const bytes = (input as { [BYTES]?: Buffer } | undefined)?.[BYTES];
      if (bytes?.length === shape.size && encode(read(viewOf(bytes), 0))?.equals(target))
        target.set(bytes);
    },
  };
}
