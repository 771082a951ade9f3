import { valueFormatter } from "../../../btf";
import type { BoundDevice } from "../../../host";
import type { MetadataVariable, ProgramDescription, ProgramHeader } from "../../../program";
import { utcOffsetAt } from "../../../sys";
import { collectText, type JsonValue, JsonWriter, printable } from "../../../text";
import type { Column, View } from "../../output/view";
import { deviceText, holderLine, holderList, pinnedLines, typeText } from "../shared/references";

export function programHeaderLine(it: ProgramHeader, device?: BoundDevice): string {
  let line = `${it.id}: ${typeText(it.type)}  `;
  if (it.name) line += `name ${printable(it.name)}  `;
  line += `tag ${it.tag}${deviceText(device)}`;
  if (it.gpl_compatible) line += "  gpl";
  if (it.run_time_ns) line += ` run_time_ns ${it.run_time_ns} run_cnt ${it.run_cnt}`;
  if (it.recursion_misses) line += ` recursion_misses ${it.recursion_misses}`;
  return `${line}\n`;
}

type Variables = readonly Omit<MetadataVariable, "mapId">[];

/** bpftool spells metadata in its own way, so it is formatted from the bytes that `metadataOf` gives. */
export function programView(
  metadataOf: (program: ProgramDescription) => Variables | undefined,
): View<ProgramDescription> {
  return {
    plain(it) {
      const variables = metadataOf(it);
      return programText(it) + (variables ? metadataText(variables) : "");
    },
    json(it) {
      const variables = metadataOf(it);
      return variables ? { ...it, metadata: metadataJson(variables) } : it;
    },
    columns: COLUMNS,
  };
}

function programText(it: ProgramDescription): string {
  let text = programHeaderLine(it, it.dev);
  if (it.loaded_at) text += `\tloaded_at ${localTime(it.loaded_at)}  uid ${it.uid}\n`;
  text += `\txlated ${it.bytes_xlated}B  ${it.jited ? `jited ${it.bytes_jited}B` : "not jited"}`;
  if (it.bytes_memlock !== undefined) text += `  memlock ${it.bytes_memlock}B`;
  if (it.orphaned) text += "  orphaned";
  if (it.map_ids) text += `  map_ids ${it.map_ids.join(",")}`;
  text += pinnedLines(it);
  if (it.btf_id) text += `\n\tbtf_id ${it.btf_id}`;
  return `${text}${holderLine(it)}\n`;
}

function metadataText(variables: Variables): string {
  const lines = variables.map(({ name, btf, type, bytes }) => {
    const format = valueFormatter(btf, type, { plain: true });
    return `\t\t${printable(name)} = ${collectText((out) => format(new JsonWriter(out, false), bytes))}\n`;
  });
  return `\tmetadata:\n${lines.join("")}`;
}

function metadataJson(variables: Variables): JsonValue {
  return (json) => {
    json.beginObject();
    for (const { name, btf, type, bytes } of variables) {
      json.name(name);
      valueFormatter(btf, type)(json, bytes);
    }
    json.end();
  };
}

const COLUMNS: readonly Column<ProgramDescription>[] = [
  { title: "ID", cell: (it) => it.id },
  { title: "TYPE", cell: (it) => String(it.type) },
  { title: "NAME", cell: (it) => it.name },
  { title: "TAG", cell: (it) => it.tag },
  { title: "XLATED", cell: (it) => it.bytes_xlated },
  { title: "JITED", cell: (it) => it.bytes_jited },
  { title: "MEMLOCK", cell: (it) => it.bytes_memlock },
  { title: "MAPS", cell: (it) => it.map_ids?.join(",") },
  {
    title: "HELD BY",
    cell: (it) => [holderList(it.pids), ...(it.pinned ?? [])].join(" ").trim(),
  },
];

/** `2026-01-31T09:30:00+0100` */
function localTime(epochSeconds: number): string {
  const offset = utcOffsetAt(epochSeconds);
  const clock = (seconds: number): string => new Date(seconds * 1000).toISOString();
  const zone = clock(Math.abs(offset)).slice(11, 16).replace(":", "");
  return `${clock(epochSeconds + offset).slice(0, 19)}${offset < 0 ? "-" : "+"}${zone}`;
}
