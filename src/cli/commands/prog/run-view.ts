import type { PacketOutcome } from "../../../program";
import type { RunResult } from "../../../sys";
import type { View } from "../../output/view";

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

/** What a packet counts as in the total. */
export function outcomeLabel({ verdict, retval, error }: PacketOutcome): string {
  return error ? "refused" : (verdict ?? String(retval));
}

export const packetView: View<PacketOutcome> = {
  plain(it) {
    const size = `${it.length}B${it.truncated ? " (truncated)" : ""}`;
    return `${it.packet}: ${outcomeLabel(it)}  ${size}  ${it.error ?? `${it.duration}ns`}\n`;
  },
  columns: [
    { title: "PACKET", cell: (it) => it.packet },
    { title: "VERDICT", cell: outcomeLabel },
    { title: "BYTES", cell: (it) => it.length },
    { title: "NS", cell: (it) => it.duration },
    { title: "NOTE", cell: (it) => it.error ?? (it.truncated && "truncated") },
  ],
};

export function totalLine(total: number, verdicts: ReadonlyMap<string, number>): string {
  const counts = Array.from(verdicts, ([label, count]) => `  ${label}: ${count}`);
  return `Total: ${total} packet${total === 1 ? "" : "s"}${counts.join("")}\n`;
}
