import { TextDecoder } from "node:util";
import { readInputFile } from "./input";
import { encodingOf } from "./lines";

/** A whole text file of at most `limit` bytes, in any encoding of `readLines`, with LF for CRLF. */
export function readTextFile(path: string, limit: number): string {
  const bytes = readInputFile(path, { limit });
  return new TextDecoder(encodingOf(bytes)).decode(bytes).replaceAll("\r\n", "\n");
}
