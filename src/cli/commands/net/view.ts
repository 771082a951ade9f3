import { namespaceLabel, namespaceText, namespaceUsers } from "../../../host";
import type {
  MemberDescription,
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

export type NetShown = Omit<NamespacePrograms, "netns">;
type OnDevice = XdpDescription | TcxDescription | TcFilterDescription;

/** One attachment, in each of the forms that `net show` has. */
type NetRecord = {
  readonly section: (typeof SECTIONS)[number] | "host_end";
  readonly members: JsonRecord;
  readonly text: string;
  /** The rest is for `--table`. */
  readonly device?: string;
  readonly hook?: string;
  readonly programs: readonly number[];
  readonly name?: string | undefined;
  readonly pod?: string | undefined;
};

const netView: View<NetRecord> = {
  plain: ({ text }) => text,
  json: ({ section, members }) => ({ section, ...members }),
  columns: [
    { title: "SECTION", cell: (it) => it.section },
    { title: "DEVICE", cell: (it) => (it.pod ? `${it.device} [pod ${it.pod}]` : it.device) },
    { title: "HOOK", cell: (it) => it.hook },
    { title: "PROGRAM", cell: (it) => it.programs.join(",") },
    { title: "NAME", cell: (it) => it.name },
  ],
};

/** The records without what bpftool lacks, and a sentence for each program that they then leave out. */
export function asBpftoolShows(net: NetShown): { same: NetShown; leftOut: string[] } {
  const plain = <R extends OnDevice>(record: R): R => ({
    ...record,
    members: undefined,
    pod: undefined,
  });
  const isOther = (it: OnDevice): it is TcFilterDescription => "classifier" in it;
  const leftOut = [...net.xdp, ...net.tc].flatMap((it) => [
    ...(it.members ?? []).map((member) => `on ${it.devname}, ${memberText(member)}`),
    ...(isOther(it) && it.id ? [`on ${it.devname}, ${it.kind} runs ${it.name} id ${it.id}`] : []),
    ...(isOther(it)
      ? (it.act ?? []).map(
          ({ name, id }) =>
            `on ${it.devname}, a ${it.classifier} filter of ${it.kind} has the action ${name} id ${id}`,
        )
      : []),
  ]);
  const tc = net.tc.filter((it) => !isOther(it)).map(plain);
  return {
    same: { ...net, xdp: net.xdp.map(plain), tc, host_end: undefined },
    leftOut: [...new Set(leftOut)],
  };
}

function memberText({ id, name, function: replaced }: MemberDescription): string {
  return `${name} id ${id} runs in place of ${replaced}`;
}

/** bpftool's forms group the records in sections; `--ndjson` and `--table` list them flat. */
export function printNet(out: Output, net: NetShown): void {
  const records = recordsOf(net);
  const sections = [...SECTIONS, ...(net.host_end ? ["host_end"] : [])].map((name) => ({
    name,
    entries: records.filter(({ section }) => section === name),
  }));
  if (out.format === "ndjson" || out.format === "table") {
    out.list(netView, records);
    return;
  }
  out.result(
    [
      {
        ...Object.fromEntries(
          sections.map((it) => [it.name, it.entries.map(({ members }) => members)]),
        ),
        host_end: net.host_end,
      },
    ],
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
    recordsOf({ ...it, host_end: undefined }).map((record) => ({ ...record, netns: it.netns })),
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
  return `${printable(heading)}\n${lines.join("") || "\tno programs on its devices\n"}`;
}

function recordsOf(net: NetShown): NetRecord[] {
  const onDevices = ({ xdp, tc }: Pick<NetShown, "xdp" | "tc">): NetRecord[] => [
    ...xdp.map((it) => withMore(it, xdpRecord(it))),
    ...tc.map((it) => withMore(it, "prog_id" in it ? tcxRecord(it) : filterRecord(it))),
  ];
  return [
    ...onDevices(net),
    ...net.flow_dissector.map(flowDissectorRecord),
    ...(net.netfilter ?? []).map(netfilterRecord),
    ...(net.host_end ? onDevices(net.host_end) : []).map((it) => ({
      ...it,
      section: "host_end" as const,
    })),
  ];
}

function withMore({ members = [], pod }: OnDevice, record: NetRecord): NetRecord {
  const more = [...(pod ? [`pod ${pod}`] : []), ...members.map(memberText)]
    .map((it) => ` [${it}]`)
    .join("");
  if (!more) return record;
  return {
    ...record,
    pod,
    text: `${record.text.trimEnd()}${printable(more)}\n`,
    programs: [...record.programs, ...members.map(({ id }) => id)],
    name: [record.name, ...members.map(({ name }) => name)].filter(Boolean).join(","),
  };
}

function onDevice(members: OnDevice, text: string): Pick<NetRecord, "members" | "text" | "device"> {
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
  const { kind, id, act, classifier, name = classifier } = filter;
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
