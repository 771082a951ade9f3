import { ifPossible } from "../../../base/errors";
import type { DevicePrograms } from "../../../link/net/device-query";
import type { NetfilterAttachment } from "../../../link/net/netfilter-query";
import type { TcFilter, TcProgram } from "../../../link/net/tc";
import type { TcxAttachment } from "../../../link/net/tcx";
import { Program } from "../../../program/program";
import type { JsonRecord } from "../../../text/json-writer";
import { printable } from "../../../text/printable";
import type { Output } from "../../output/output";
import type { View } from "../../output/view";
import { presentNetfilter } from "../link/netfilter-view";

const SECTIONS = ["xdp", "tc", "flow_dissector", "netfilter"] as const;

/** One attachment, in each of the forms that `net show` has. */
export type NetRecord = {
  readonly section: (typeof SECTIONS)[number];
  readonly members: JsonRecord;
  readonly text: string;
  /** The rest is for `--table`. */
  readonly device?: string;
  readonly hook?: string;
  readonly programs: readonly number[];
  readonly name?: string | undefined;
};

const netView: View<NetRecord> = {
  plain: ({ text }) => text,
  json: ({ section, members }) => ({ section, ...members }),
  columns: [
    { title: "SECTION", cell: (it) => it.section },
    { title: "DEVICE", cell: (it) => it.device },
    { title: "HOOK", cell: (it) => it.hook },
    { title: "PROGRAM", cell: (it) => it.programs.join(",") },
    { title: "NAME", cell: (it) => it.name },
  ],
};

/** bpftool's forms group the records in sections; `--ndjson` and `--table` list them flat. */
export function printNet(out: Output, records: readonly NetRecord[]): void {
  const sections = SECTIONS.map((name) => ({
    name,
    entries: records.filter(({ section }) => section === name),
  }));
  if (out.format === "ndjson" || out.format === "table") {
    out.list(
      netView,
      sections.flatMap(({ entries }) => entries),
    );
    return;
  }
  out.result(
    [Object.fromEntries(sections.map((it) => [it.name, it.entries.map(({ members }) => members)]))],
    sections.map((it) => `${it.name}:\n${it.entries.map(netView.plain).join("")}\n`).join(""),
  );
}

export function deviceRecords(device: DevicePrograms): NetRecord[] {
  const { name: devname, ifindex, xdp, tcx, filters } = device;
  return [
    ...(xdp.length > 0 ? [xdpRecord(device)] : []),
    ...tcx.map(tcxRecord),
    ...filters.map(filterRecord),
  ].map((it) => ({
    ...it,
    device: devname,
    members: { devname, ifindex, ...it.members },
    text: `${printable(`${devname}(${ifindex})${it.text}`)}\n`,
  }));
}

export function flowDissectorRecord(id: number): NetRecord {
  return { section: "flow_dissector", members: { id }, text: `id ${id}`, programs: [id] };
}

export function netfilterRecord(link: NetfilterAttachment): NetRecord {
  const { members, text } = presentNetfilter(link);
  return {
    section: "netfilter",
    members: { ...members, id: link.programId },
    text: `${text} prog_id ${link.programId}`,
    hook: text.trim(),
    programs: [link.programId],
  };
}

function xdpRecord({ xdp }: DevicePrograms): NetRecord {
  return {
    section: "xdp",
    members: xdp.length > 1 ? { multi_attachments: xdp } : { ...xdp[0] },
    text: xdp.map(({ mode, id }) => ` ${mode} id ${id}`).join(""),
    hook: xdp.map(({ mode }) => mode).join(","),
    programs: xdp.map(({ id }) => id),
  };
}

function tcxRecord({ kind, programId, flags, linkId, linkFlags }: TcxAttachment): NetRecord {
  using program = ifPossible(() => Program.byId(programId));
  const name = program?.name() || undefined;
  const prog_flags = bitsOf(flags);
  const link_flags = bitsOf(linkFlags);
  const words = [
    ...[kind, ...(name ? [name] : []), "prog_id", programId],
    ...(flags ? ["prog_flags", ...prog_flags] : []),
    ...(linkId ? ["link_id", linkId] : []),
    ...(linkFlags ? ["link_flags", ...link_flags] : []),
  ];
  return {
    section: "tc",
    members: { kind, name, prog_id: programId, prog_flags, link_id: linkId, link_flags },
    text: ` ${words.join(" ")} `,
    hook: kind,
    programs: [programId],
    name,
  };
}

function filterRecord({ kind, name, id, actions }: TcFilter): NetRecord {
  const idText = (it: TcProgram["id"]): string => (it === undefined ? "" : ` id ${it}`);
  const actionsText = actions?.map((it) => `{${it.name ?? ""}${idText(it.id)}}`).join("");
  return {
    section: "tc",
    members: { kind, name, id, act: actions },
    text: ` ${kind}${name === undefined ? "" : ` ${name}`}${idText(id)}${actions ? ` act [${actionsText}] ` : ""}`,
    hook: kind,
    programs: [id, ...(actions ?? []).map((it) => it.id)].flatMap((it) => it ?? []),
    name,
  };
}

function bitsOf(flags: number): number[] {
  return Array.from({ length: 32 }, (_, bit) => 2 ** bit).filter((value) => flags & value);
}
