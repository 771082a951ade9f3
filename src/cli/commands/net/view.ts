import { namespaceLabel, namespaceText, namespaceUsers } from "../../../host";
import type {
  NetDescription,
  NetfilterDescription,
  TcFilterDescription,
  TcProgram,
  TcxDescription,
  XdpAttachment,
  XdpDescription,
} from "../../../link";
import type { NamespacePrograms } from "../../../machine";
import { type JsonRecord, printable } from "../../../text";
import type { Output } from "../../output/output";
import type { View } from "../../output/view";
import { netfilterText } from "../link/place-view";

const SECTIONS = ["xdp", "tc", "flow_dissector", "netfilter"] as const;

/** One attachment, in each of the forms that `net show` has. */
type NetRecord = {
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
export function printNet(out: Output, net: NetDescription): void {
  const records = recordsOf(net);
  const sections = SECTIONS.map((name) => ({
    name,
    entries: records.filter(({ section }) => section === name),
  }));
  if (out.format === "ndjson" || out.format === "table") {
    out.list(netView, records);
    return;
  }
  out.result(
    [Object.fromEntries(sections.map((it) => [it.name, it.entries.map(({ members }) => members)]))],
    sections.map((it) => `${it.name}:\n${it.entries.map(netView.plain).join("")}\n`).join(""),
  );
}

/** Each namespace with a line for each attachment; under `--ndjson` and `-j`, a record for each namespace. */
export function printNamespaces(out: Output, namespaces: readonly NamespacePrograms[]): void {
  if (out.format !== "table") {
    out.list({ plain: namespaceLines, columns: [] }, namespaces);
    return;
  }
  const rows = namespaces.flatMap((it) =>
    recordsOf(it).map((record) => ({ ...record, netns: it.netns })),
  );
  out.table<(typeof rows)[number]>(
    [
      { title: "NETNS", cell: (it) => namespaceLabel(it.netns) },
      ...netView.columns,
      { title: "USED BY", cell: (it) => namespaceUsers(it.netns) },
    ],
    rows,
  );
}

function namespaceLines(it: NamespacePrograms): string {
  const lines = recordsOf(it).map(({ section, text }) => `\t${section}: ${text.trim()}\n`);
  const heading = `${namespaceText(it.netns)}${it.netns.own ? " (this one)" : ""}`;
  return `${printable(heading)}\n${lines.join("") || "\tno programs\n"}`;
}

function recordsOf(net: Omit<NamespacePrograms, "netns">): NetRecord[] {
  return [
    ...net.xdp.map(xdpRecord),
    ...net.tc.map((it) => ("prog_id" in it ? tcxRecord(it) : filterRecord(it))),
    ...net.flow_dissector.map(flowDissectorRecord),
    ...(net.netfilter ?? []).map(netfilterRecord),
  ];
}

function onDevice(
  members: XdpDescription | TcxDescription | TcFilterDescription,
  text: string,
): Pick<NetRecord, "members" | "text" | "device"> {
  const { devname, ifindex } = members;
  return { members, device: devname, text: `${printable(`${devname}(${ifindex})${text}`)}\n` };
}

function xdpRecord(it: XdpDescription): NetRecord {
  const programs = it.multi_attachments ?? [it as XdpAttachment];
  return {
    section: "xdp",
    ...onDevice(it, programs.map(({ mode, id }) => ` ${mode} id ${id}`).join("")),
    hook: programs.map(({ mode }) => mode).join(","),
    programs: programs.map(({ id }) => id),
  };
}

function tcxRecord(it: TcxDescription): NetRecord {
  const { kind, name, prog_id, prog_flags, link_id, link_flags } = it;
  const words = [
    ...[kind, ...(name ? [name] : []), "prog_id", prog_id],
    ...(prog_flags.length > 0 ? ["prog_flags", ...prog_flags] : []),
    ...(link_id ? ["link_id", link_id] : []),
    ...(link_flags.length > 0 ? ["link_flags", ...link_flags] : []),
  ];
  return {
    section: "tc",
    ...onDevice(it, ` ${words.join(" ")} `),
    hook: kind,
    programs: [prog_id],
    name,
  };
}

function filterRecord(filter: TcFilterDescription): NetRecord {
  const { kind, name, id, act } = filter;
  const idText = (it: TcProgram["id"]): string => (it === undefined ? "" : ` id ${it}`);
  const actions = act?.map((it) => `{${it.name ?? ""}${idText(it.id)}}`).join("");
  const text = ` ${kind}${name === undefined ? "" : ` ${name}`}${idText(id)}${act ? ` act [${actions}] ` : ""}`;
  return {
    section: "tc",
    ...onDevice(filter, text),
    hook: kind,
    programs: [id, ...(act ?? []).map((it) => it.id)].flatMap((it) => it ?? []),
    name,
  };
}

function flowDissectorRecord({ id }: { id: number }): NetRecord {
  return { section: "flow_dissector", members: { id }, text: `id ${id}`, programs: [id] };
}

function netfilterRecord(it: NetfilterDescription): NetRecord {
  const text = netfilterText(it);
  return {
    section: "netfilter",
    members: it,
    text: `${text} prog_id ${it.id}`,
    hook: text.trim(),
    programs: [it.id],
  };
}
