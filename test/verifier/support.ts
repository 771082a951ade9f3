import { readFileSync } from "node:fs";
import { ROOT } from "../support/paths";

export function sourceOf(name) {
  return readFileSync(`${ROOT}/test/fixtures/verifier/${name}.bpf.c`, "utf8").split("\n");
}

/** The number of the line that ends in the comment `// MARK`, if there is one. */
export function markedLine(name, mark) {
  return sourceOf(name).findIndex((line) => line.endsWith(`// ${mark}`)) + 1 || undefined;
}

/** The counts that a fixture's comments `// LABEL: N` promise, by line. */
export function promisedCounts(name, label) {
  const counts = sourceOf(name).map((line) => new RegExp(`// ${label}: (\\d+)$`).exec(line)?.[1]);
  return Object.fromEntries(counts.flatMap((it, index) => (it ? [[index + 1, Number(it)]] : [])));
}

export function countsOf({ lines }) {
  return Object.fromEntries(lines.map(({ line, count }) => [line, count]));
}

/** An Ethernet frame of an experimental type. */
export function frame(length) {
  const bytes = Buffer.alloc(length, 1);
  bytes.writeUInt16BE(0x88b5, 12);
  return bytes;
}
