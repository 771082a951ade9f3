import type { RunResult } from "../../sys/test-run";

const ROW_BYTES = 16;
const HEX_COLUMN_WIDTH = 40;

/** Rows of an offset, pairs of bytes, and the bytes as text. */
export function hexDump(bytes: Buffer): string {
  let text = "";
  for (let offset = 0; offset < bytes.length; offset += ROW_BYTES) {
    const row = bytes.subarray(offset, offset + ROW_BYTES);
    const pairs = row.toString("hex").replace(/.{4}/g, "$& ").padEnd(HEX_COLUMN_WIDTH);
    const characters = row
      .toString("latin1")
      .replace(/[^ -~]/g, ".")
      .replace(/^.{8}/, "$& ");
    text += `${offset.toString(16).padStart(7, "0")}\t${pairs}| ${characters}\n`;
  }
  return text;
}

export function runSummary({ retval, duration }: RunResult, repeat: number): string {
  return `Return value: ${retval}, duration${repeat > 1 ? " (average)" : ""}: ${duration}ns\n`;
}
