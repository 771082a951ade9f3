import { cellText, isPadding, type MemberChange, type Value } from "../../../btf";
import type { EntryChange } from "../../../query";
import { printable } from "../../../text";
import { timeOfDay } from "../../output/clock";
import type { CsvCell } from "../../output/csv";
import type { Output } from "../../output/output";
import type { Column } from "../../output/view";

const SIGNS = { added: "+", removed: "-", changed: "~" };
const RATE_DIGITS = 4;

export function entriesText(count: number): string {
  return `${count} ${count === 1 ? "entry" : "entries"}`;
}

/** When a change was seen, and over how long it came about. */
export interface Moment {
  readonly epochSeconds: number;
  readonly seconds: number;
}

/** Prints the changes of `map diff` and `map watch`. A table has a row for each member. */
export function printChanges(changes: readonly EntryChange[], out: Output, moment?: Moment): void {
  const rateOf = ({ growth }: MemberChange): number | undefined =>
    moment && growth !== undefined
      ? Number((Number(growth) / moment.seconds).toPrecision(RATE_DIGITS))
      : undefined;
  const time = moment && timeOfDay(Math.floor(moment.epochSeconds));
  if (out.format === "table") {
    printRows(changes, out, time, rateOf);
    return;
  }
  for (const { change, key, value, members } of changes) {
    if (out.json) {
      const listed = members.map((it) => ({
        member: it.member,
        before: it.before,
        after: it.after,
        rate: rateOf(it),
      }));
      out.item({
        time: moment?.epochSeconds,
        change,
        key,
        value,
        members: change === "changed" ? listed : undefined,
      });
      continue;
    }
    const details = members.map((it) => {
      const rate = rateOf(it);
      const pace = rate === undefined ? "" : ` (${rate > 0 ? "+" : ""}${rate}/s)`;
      return `${printable(it.member)} ${cellText(it.before ?? "-")} -> ${cellText(it.after ?? "-")}${pace}`;
    });
    const what = change === "changed" ? details.join(", ") : membersText(value);
    out.text(`${time ? `${time} ` : ""}${SIGNS[change]} ${membersText(key)}:  ${what}\n`);
  }
}

function printRows(
  changes: readonly EntryChange[],
  out: Output,
  time: string | undefined,
  rateOf: (member: MemberChange) => number | undefined,
): void {
  const rows = changes.flatMap(({ change, key, value, members }) => {
    const whole: MemberChange = {
      member: "",
      before: change === "removed" ? value : undefined,
      after: change === "added" ? value : undefined,
    };
    return (change === "changed" ? members : [whole]).map((member) => ({ change, key, ...member }));
  });
  const cell = (value: Value | undefined): CsvCell =>
    typeof value === "number" || typeof value === "bigint"
      ? value
      : value === undefined
        ? value
        : membersText(value);
  const columns: Column<(typeof rows)[number]>[] = [
    { title: "CHANGE", cell: (it) => it.change },
    { title: "KEY", cell: (it) => cell(it.key) },
    { title: "MEMBER", cell: (it) => it.member },
    { title: "BEFORE", cell: (it) => cell(it.before) },
    { title: "AFTER", cell: (it) => cell(it.after) },
  ];
  out.table(
    time
      ? [{ title: "TIME", cell: () => time }, ...columns, { title: "RATE", cell: rateOf }]
      : columns,
    rows,
  );
}

function isZero(value: Value): boolean {
  return typeof value === "object" ? Object.values(value).every(isZero) : !value;
}

/** Every entry of a map has the same few names. */
const labels = new Map<string, { readonly text: string; readonly isPadding: boolean }>();

/** `saddr=10.0.0.5 dport=443`, without padding that is zero. */
export function membersText(value: Value | undefined): string {
  if (typeof value !== "object" || Array.isArray(value)) return cellText(value ?? "-");
  let text = "";
  for (const name of Object.keys(value)) {
    const it = value[name] as Value;
    let label = labels.get(name);
    if (!label) {
      label = { text: `${printable(name)}=`, isPadding: isPadding(name) };
      labels.set(name, label);
    }
    if (!label.isPadding || !isZero(it)) text += `${text && " "}${label.text}${cellText(it)}`;
  }
  return text;
}
