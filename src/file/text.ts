import { decoderFor } from "../text/encoding";
import { readInputFile } from "./input";

/** A whole text file of at most `limit` bytes, with LF for CRLF. */
export function readTextFile(path: string, limit: number): string {
  const bytes = readInputFile(path, { limit });
  return decoderFor(bytes).decode(bytes).replaceAll("\r\n", "\n");
}
