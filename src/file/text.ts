import { TextDecoder } from "node:util";
import { getBOMEncoding } from "@exodus/bytes/encoding-lite.js";
import { readInputFile } from "./input";

/** For a text that starts with these bytes: UTF-8, or what its byte-order mark says. */
export function decoderFor(start: Uint8Array): TextDecoder {
  return new TextDecoder(getBOMEncoding(start) ?? "utf-8");
}

/** A whole text file of at most `limit` bytes, with LF for CRLF. */
export function readTextFile(path: string, limit: number): string {
  const bytes = readInputFile(path, { limit });
  return decoderFor(bytes).decode(bytes).replaceAll("\r\n", "\n");
}
