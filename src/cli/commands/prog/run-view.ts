import type { Value } from "../../../btf";
import type { RunPath } from "../../../object";
import type { ContextValue, PacketOutcome } from "../../../program";
import type { RunResult } from "../../../sys";
import { collectText, JsonWriter, printable } from "../../../text";
import type { View } from "../../output/view";
import { lineText, stepLines } from "../shared/step-view";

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

/** `mark=3 cb=[1,0,0,0,0]`. Most members of a context are zero, and those are left out. */
export function contextText(members: ContextValue): string {
  const isZero = (value: Value): boolean =>
    typeof value === "object" ? Object.values(value).every(isZero) : !value;
  const text = (value: Value): string =>
    collectText((out) => new JsonWriter(out, false).value(value));
  const all = Object.entries(members);
  const shown = all
    .filter(([, value]) => !isZero(value))
    .map(([name, value]) => `${name}=${text(value)}`);
  if (shown.length < all.length) shown.push(shown.length > 0 ? "(the rest is 0)" : "(all 0)");
  return printable(shown.join(" "));
}

export function runSummary(
  { retval, duration }: Omit<RunResult, "context">,
  repeat: number,
): string {
  return `Return value: ${retval}, duration${repeat > 1 ? " (average)" : ""}: ${duration}ns\n`;
}

/** What a packet counts as in the total. */
export function outcomeLabel({ verdict, retval, error }: PacketOutcome): string {
  return error ? "refused" : (verdict ?? String(retval));
}

/** Empty for a run without `explain`. */
export function explanationText(it: Partial<RunPath>): string {
  if (!("steps" in it)) return "";
  if (!it.steps) return "  the run had too many steps to keep\n";
  const { program, text } = it.chosen_at ?? {};
  const choice =
    it.chosen_at &&
    `${printable(`${program}`)} ${lineText(it.chosen_at)}: ${printable(text ?? "")}`;
  return `${stepLines(it.steps, true)}${choice ? `  The verdict was chosen in ${choice}\n` : ""}`;
}

export const packetView: View<PacketOutcome & Partial<RunPath>> = {
  plain(it) {
    const size = `${it.length}B${it.truncated ? " (truncated)" : ""}`;
    const context = it.ctx_out ? `  ${contextText(it.ctx_out)}` : "";
    return `${it.packet}: ${outcomeLabel(it)}  ${size}  ${it.error ?? `${it.duration}ns`}${context}\n${explanationText(it)}`;
  },
  columns: [
    { title: "PACKET", cell: (it) => it.packet },
    { title: "VERDICT", cell: outcomeLabel },
    { title: "BYTES", cell: (it) => it.length },
    { title: "NS", cell: (it) => it.duration },
    {
      title: "NOTE",
      cell: (it) =>
        it.error ?? (it.truncated && "truncated") ?? (it.ctx_out && contextText(it.ctx_out)),
    },
  ],
};

export function totalLine(total: number, verdicts: ReadonlyMap<string, number>): string {
  const counts = Array.from(verdicts, ([label, count]) => `  ${label}: ${count}`);
  return `Total: ${total} packet${total === 1 ? "" : "s"}${counts.join("")}\n`;
}
