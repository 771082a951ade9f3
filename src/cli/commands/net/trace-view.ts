import type { PacketSummary, PcapngWriter } from "../../../packet";
import { printable } from "../../../text";
import type {
  Judgement,
  PacketEvent,
  PacketTraceOptions,
  TracedProgram,
  VerdictCount,
} from "../../../trace";
import { isoTime, preciseTimeOfDay } from "../../output/clock";
import { type EventColumn, EventTable } from "../../output/event-table";
import type { Output } from "../../output/output";
import type { Column } from "../../output/view";
import { seenSteps, stepsCell } from "../shared/step-view";
import { endpoint, programMembers, programText } from "../shared/tracing";

function judgeText({ program, table, chain }: Judgement): string {
  return `${programText(program)}${chain === undefined ? "" : `[${table}/${chain}]`}`;
}

function protoText({ proto, icmp_type, icmp_code }: PacketSummary): string {
  return icmp_type === undefined ? proto : `${proto}(${icmp_type}/${icmp_code})`;
}

/** `daddr 10.96.0.1 -> 10.0.2.2` */
function changeLine(who: string, before: PacketSummary | undefined, after: PacketSummary): string {
  const changes = (["proto", "saddr", "sport", "daddr", "dport"] as const).flatMap((it) =>
    !before || before[it] === after[it] ? [] : `${it} ${before[it] ?? "-"} -> ${after[it] ?? "-"}`,
  );
  return changes.length > 0 ? `  ${who}: ${changes.join(", ")}\n` : "";
}

function linesBelow(event: PacketEvent): string {
  const { entered, last_seen } = event;
  if (!entered && !last_seen && !event.steps) return "";
  const before = changeLine("changed on the way here", last_seen, entered ?? event);
  return before + seenSteps(event) + changeLine("changed by the program", entered, event);
}

/** Where a verdict's name would mislead on this hook, what it means follows. */
function verdictText({ verdict, outcome }: Pick<PacketEvent, "verdict" | "outcome">): string {
  const misleads =
    /DROP|SHOT|ABORTED/.test(verdict) !== (outcome === "drop") ||
    (outcome === "next" && /TX|REDIRECT/.test(verdict));
  return misleads ? `${verdict}(${outcome})` : verdict;
}

/** Prints a line or a JSON record for each event. */
export class PacketPrinter {
  private readonly table: EventTable<PacketEvent>;

  constructor(
    private readonly out: Output,
    programs: readonly TracedProgram[],
    { follow, explain }: Pick<PacketTraceOptions, "follow" | "explain">,
  ) {
    const columns: (EventColumn<PacketEvent> | false | undefined)[] = [
      { title: "TIME", width: 15, cell: (it) => preciseTimeOfDay(it.time) },
      follow && { title: "PACKET", isNumber: true, cell: (it) => it.packet },
      { title: "NETNS", width: 8, cell: (it) => it.netns },
      { title: "DEVICE", width: 8, cell: (it) => (it.pod ? `${it.device}[${it.pod}]` : it.device) },
      { title: "HOOK", width: 19, cell: (it) => it.hook },
      {
        title: "PROGRAM",
        width: Math.max(0, ...programs.map((it) => programText(it).length)),
        cell: judgeText,
      },
      { title: "VERDICT", width: 13, cell: verdictText },
      { title: "PROTO", width: 6, cell: protoText },
      { title: "SOURCE", width: 21, cell: (it) => endpoint(it.saddr, it.sport) },
      { title: "DESTINATION", width: 21, cell: (it) => endpoint(it.daddr, it.dport) },
      { title: "LENGTH", isNumber: true, cell: (it) => it.length },
      explain && out.isCsv && { title: "STEPS", cell: stepsCell },
    ];
    this.table = new EventTable(
      out,
      columns.filter((it) => !!it),
      linesBelow,
    );
  }

  print(events: readonly PacketEvent[]): void {
    if (!this.out.json) this.table.print(events);
    for (const { time, program, bytes, hasEthernet, ...rest } of this.out.json ? events : []) {
      this.out.item({ time: isoTime(time), ...programMembers(program), ...rest });
    }
  }
}

export function printCounts(counts: readonly VerdictCount[], out: Output, byPath = false): void {
  if (out.json) {
    for (const { program, ...rest } of counts) out.item({ ...programMembers(program), ...rest });
    return;
  }
  const columns: Column<VerdictCount>[] = [
    { title: "PROGRAM", cell: judgeText },
    { title: "HOOKS", cell: (it) => it.hooks.join(", ") },
    { title: "VERDICT", cell: verdictText },
    { title: "PACKETS", cell: (it) => it.packets },
    { title: "BYTES", cell: (it) => it.bytes },
  ];
  if (byPath) columns.push({ title: "STEPS", cell: stepsCell });
  const isTable = !byPath || out.isCsv;
  if (isTable) out.table(columns, counts);
  for (const it of isTable ? [] : counts) {
    const cells = [
      judgeText(it),
      it.hooks.join(", "),
      verdictText(it),
      `${it.packets} packet${Number(it.packets) === 1 ? "" : "s"}`,
      `${it.bytes} bytes`,
    ];
    out.text(`${printable(cells.join("  "))}\n${seenSteps(it)}`);
  }
}

/** An interface for each hook that a program is on, and the verdict as the packet's comment. */
export function capturePacket(
  capture: PcapngWriter,
  { netns, device, hook, program, verdict, time, bytes, length, hasEthernet }: PacketEvent,
): void {
  // A failed redirect has no bytes, nor has a drop of anything but IP.
  if (program.id === 0 && bytes.length === 0) return;
  const interfaceName = printable(`${netns}:${device}:${hook}:${programText(program)}`);
  capture.add({
    interfaceName,
    linkType: hasEthernet ? "ethernet" : "ip",
    time,
    bytes,
    length,
    comment: verdict,
  });
}
