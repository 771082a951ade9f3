import type { PcapngWriter } from "../../../packet";
import { type JsonRecord, printable } from "../../../text";
import type { PacketEvent, TracedProgram, VerdictCount } from "../../../trace";
import { isoTime, preciseTimeOfDay } from "../../output/clock";
import type { Output } from "../../output/output";
import { RecordTable, type RowColumn, valueColumn } from "../../output/record-table";
import type { Column } from "../../output/view";

/** The mark after a program whose verdict may be that of another. */
export const TAIL_CALL_MARK = "+tail";

export function programText({ name, id, makesTailCalls }: TracedProgram): string {
  return `${name || "-"}(${id})${makesTailCalls ? TAIL_CALL_MARK : ""}`;
}

/** Where a verdict's name would mislead on this hook, what it means follows. */
function verdictText({ verdict, outcome }: Pick<PacketEvent, "verdict" | "outcome">): string {
  const misleads =
    /DROP|SHOT|ABORTED/.test(verdict) !== (outcome === "drop") ||
    (outcome === "next" && /TX|REDIRECT/.test(verdict));
  return misleads ? `${verdict}(${outcome})` : verdict;
}

function endpoint(address: string | undefined, port: number | undefined): string | undefined {
  if (address === undefined || port === undefined) return address;
  return address.includes(":") ? `[${address}]:${port}` : `${address}:${port}`;
}

/** Prints a line or a JSON record for each event. */
export class PacketPrinter {
  private events: readonly PacketEvent[] = [];
  private readonly table: RecordTable;

  constructor(
    private readonly out: Output,
    programs: readonly TracedProgram[],
  ) {
    const column = (
      title: string,
      width: number,
      cell: (event: PacketEvent) => string | number | undefined,
    ): RowColumn => ({
      ...valueColumn(title, title === "LENGTH", (row) => cell(this.events[row] as PacketEvent)),
      width,
    });
    this.table = new RecordTable(out, [
      column("TIME", 15, (it) => preciseTimeOfDay(it.time)),
      column("NETNS", 8, (it) => it.netns),
      column("DEVICE", 8, (it) => (it.pod ? `${it.device}[${it.pod}]` : it.device)),
      column("HOOK", 19, (it) => it.hook),
      column("PROGRAM", Math.max(...programs.map((it) => programText(it).length)), (it) =>
        programText(it.program),
      ),
      column("VERDICT", 13, verdictText),
      column("PROTO", 6, (it) => it.proto),
      column("SOURCE", 21, (it) => endpoint(it.saddr, it.sport)),
      column("DESTINATION", 21, (it) => endpoint(it.daddr, it.dport)),
      column("LENGTH", 0, (it) => it.length),
    ]);
  }

  print(events: readonly PacketEvent[]): void {
    this.events = events;
    if (!this.out.json) this.table.print(events.map((_, row) => row));
    for (const { time, program, bytes, hasEthernet, ...rest } of this.out.json ? events : []) {
      this.out.item({ time: isoTime(time), ...programMembers(program), ...rest });
    }
  }
}

function programMembers({ id, name, makesTailCalls }: TracedProgram): JsonRecord {
  return { prog_id: id, name, tail_calls: makesTailCalls };
}

export function printCounts(counts: readonly VerdictCount[], out: Output): void {
  if (out.json) {
    for (const { program, ...rest } of counts) out.item({ ...programMembers(program), ...rest });
    return;
  }
  const columns: Column<VerdictCount>[] = [
    { title: "PROGRAM", cell: (it) => programText(it.program) },
    { title: "HOOKS", cell: (it) => it.hooks.join(", ") },
    { title: "VERDICT", cell: verdictText },
    { title: "PACKETS", cell: (it) => it.packets },
    { title: "BYTES", cell: (it) => it.bytes },
  ];
  out.table(columns, counts);
}

/** An interface for each hook that a program is on, and the verdict as the packet's comment. */
export function capturePacket(
  capture: PcapngWriter,
  { netns, device, hook, program, verdict, time, bytes, length, hasEthernet }: PacketEvent,
): void {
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
