import { utcOffsetAt } from "../../../../native-shims/libc";
import { type BoundDevice, boundDevice } from "../../../host/devices";
import { fdDetailsReader } from "../../../host/fd-details";
import { programInfoReader } from "../../../program/info-reader";
import type { Program, ProgramInfo } from "../../../program/program";
import { bootTime } from "../../../sys/process";
import { printable } from "../../../text/printable";
import { bpf_prog_type_names } from "../../../uapi/bpf";
import type { Context } from "../../command";
import { attempt } from "../../errors";
import type { View } from "../../output/view";
import {
  deviceText,
  holderLine,
  holderList,
  pinnedLines,
  type ReferenceFinder,
  type References,
  typeName,
  typeText,
} from "../shared/references";
import { type Metadata, programMetadata } from "./metadata";

/** The part that `prog dump` also prints, when it shows several programs. */
export type ProgramHeader = {
  readonly id: number;
  readonly type: string | number;
  readonly name: string | undefined;
  readonly tag: string;
  readonly gpl_compatible: boolean;
  readonly run_time_ns: bigint | undefined;
  readonly run_cnt: bigint | undefined;
  readonly recursion_misses: bigint | undefined;
};

export type ProgramRecord = ProgramHeader &
  References & {
    readonly dev: BoundDevice | undefined;
    readonly loaded_at: number | undefined;
    readonly uid: number | undefined;
    readonly orphaned: boolean;
    readonly bytes_xlated: number;
    readonly jited: boolean;
    readonly bytes_jited: number | undefined;
    readonly bytes_memlock: number | undefined;
    readonly map_ids: readonly number[] | undefined;
    readonly btf_id: number | undefined;
    readonly metadata: Metadata | undefined;
  };

type RecordedInfo = Pick<
  ProgramInfo,
  | "id"
  | "type"
  | "tag"
  | "gpl_compatible"
  | "run_time_ns"
  | "run_cnt"
  | "recursion_misses"
  | "load_time"
  | "created_by_uid"
  | "orphaned"
  | "xlated_prog_len"
  | "jited_prog_len"
  | "btf_id"
>;

export interface RecordedFacts {
  readonly info: RecordedInfo;
  readonly name: string;
  readonly mapIds: readonly number[];
}

export function programHeader(name: string, info: RecordedInfo): ProgramHeader {
  return {
    id: info.id,
    type: typeName(bpf_prog_type_names, info.type),
    name: name || undefined,
    tag: info.tag.toString("hex"),
    gpl_compatible: info.gpl_compatible === 1,
    run_time_ns: info.run_time_ns || undefined,
    run_cnt: info.run_time_ns ? info.run_cnt : undefined,
    recursion_misses: info.recursion_misses || undefined,
  };
}

export function programRecord(
  program: Program,
  references: ReferenceFinder,
  { host }: Context,
): ProgramRecord {
  const facts = attempt("can't get prog info", () => host.get(programInfoReader)(program));
  const { pinned, pids } = references(facts.info.id);
  return recordOf(facts, {
    memlock: host.get(fdDetailsReader)(program.fd)("memlock"),
    booted: host.get(bootTime),
    pids,
    pinned,
    dev: boundDevice(facts.info),
    metadata: programMetadata(facts.mapIds, host),
  });
}

/** What the kernel's info on a program does not tell. */
interface Surroundings
  extends Partial<Pick<ProgramRecord, "pids" | "pinned" | "dev" | "metadata">> {
  readonly memlock: string | undefined;
  readonly booted: bigint;
}

export function recordOf(
  { info, name, mapIds }: RecordedFacts,
  { memlock, booted, pids, pinned, dev, metadata }: Surroundings,
): ProgramRecord {
  const { load_time } = info;
  const header = programHeader(name, info);
  // Not spread, which makes V8 build a new shape for every record.
  return {
    id: header.id,
    type: header.type,
    name: header.name,
    tag: header.tag,
    gpl_compatible: header.gpl_compatible,
    run_time_ns: header.run_time_ns,
    run_cnt: header.run_cnt,
    recursion_misses: header.recursion_misses,
    dev,
    loaded_at: load_time ? Number((booted + load_time) / 1_000_000_000n) : undefined,
    uid: load_time ? info.created_by_uid : undefined,
    orphaned: info.orphaned,
    bytes_xlated: info.xlated_prog_len,
    jited: info.jited_prog_len > 0,
    bytes_jited: info.jited_prog_len || undefined,
    bytes_memlock: memlock === undefined ? undefined : Number(memlock),
    map_ids: mapIds.length > 0 ? mapIds : undefined,
    btf_id: info.btf_id || undefined,
    pinned,
    pids,
    metadata,
  };
}

export function programHeaderLine(it: ProgramHeader, device?: BoundDevice): string {
  let line = `${it.id}: ${typeText(it.type)}  `;
  if (it.name) line += `name ${printable(it.name)}  `;
  line += `tag ${it.tag}${deviceText(device)}`;
  if (it.gpl_compatible) line += "  gpl";
  if (it.run_time_ns) line += ` run_time_ns ${it.run_time_ns} run_cnt ${it.run_cnt}`;
  if (it.recursion_misses) line += ` recursion_misses ${it.recursion_misses}`;
  return `${line}\n`;
}

export const programView: View<ProgramRecord> = {
  plain(it) {
    let text = programHeaderLine(it, it.dev);
    if (it.loaded_at) text += `\tloaded_at ${localTime(it.loaded_at)}  uid ${it.uid}\n`;
    text += `\txlated ${it.bytes_xlated}B  ${it.jited ? `jited ${it.bytes_jited}B` : "not jited"}`;
    if (it.bytes_memlock !== undefined) text += `  memlock ${it.bytes_memlock}B`;
    if (it.orphaned) text += "  orphaned";
    if (it.map_ids) text += `  map_ids ${it.map_ids.join(",")}`;
    text += pinnedLines(it);
    if (it.btf_id) text += `\n\tbtf_id ${it.btf_id}`;
    return `${text}${holderLine(it)}\n${it.metadata?.lines() ?? ""}`;
  },
  columns: [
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
  ],
};

/** `2026-01-31T09:30:00+0100` */
function localTime(epochSeconds: number): string {
  const offset = utcOffsetAt(epochSeconds);
  const clock = (seconds: number): string => new Date(seconds * 1000).toISOString();
  const zone = clock(Math.abs(offset)).slice(11, 16).replace(":", "");
  return `${clock(epochSeconds + offset).slice(0, 19)}${offset < 0 ? "-" : "+"}${zone}`;
}
