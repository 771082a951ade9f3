import { FormatError } from "../base/errors";
import { decoderFor } from "../text/encoding";
import { readSome } from "./input";

const CHUNK_BYTES = 64 * 1024;

export class LineTooLongError extends FormatError {}

/**
 * The lines of a text file or stream, without their LF or CRLF. Each is given as soon as it has
 * arrived. The text is UTF-8, or what its byte-order mark says. `beforeRead` is
 * called when the lines at hand are used up.
 */
export function* readLines(
  fd: number,
  name: string,
  longestLine: number,
  beforeRead?: () => void,
): Generator<string> {
  const finished = (line: string): string => {
    const text = line.endsWith("\r") ? line.slice(0, -1) : line;
    if (text.length <= longestLine) return text;
    throw new LineTooLongError(`${name} has a line of more than ${longestLine} characters`);
  };
  let unfinished = "";
  for (const text of readText(fd, name)) {
    const lines = text.split("\n");
    lines[0] = unfinished + lines[0];
    unfinished = lines.pop() as string;
    for (const line of lines) yield finished(line);
    // Input without any line break is refused here, before it fills the memory.
    if (unfinished.length > longestLine) finished(unfinished);
    beforeRead?.();
  }
  if (unfinished) yield finished(unfinished);
}

function* readText(fd: number, name: string): Generator<string> {
  const chunk = Buffer.allocUnsafeSlow(CHUNK_BYTES);
  let count = readSome(fd, chunk, name);
  if (count === 1) count += readSome(fd, chunk.subarray(1), name);
  const decoder = decoderFor(chunk.subarray(0, count));
  for (; count > 0; count = readSome(fd, chunk, name)) {
    yield decoder.decode(chunk.subarray(0, count), { stream: true });
  }
  yield decoder.decode();
}
