import { type BoundDevice, boundDevice } from "../../../host/devices";
import { fdDetailsReader } from "../../../host/fd-details";
import type { Host } from "../../../host/host";
import type { BpfMap, MapInfo } from "../../../map/map";
import { InfoReader } from "../../../sys/info-reader";
import {
  BPF_MAP_TYPE_PROG_ARRAY,
  bpf_map_info,
  bpf_map_type_names,
  bpf_prog_type_names,
} from "../../../uapi/bpf";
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

/** The part that `map dump` also prints, when it shows several maps. */
export type MapHeader = {
  readonly id: number;
  readonly type: string | number;
  readonly name: string | undefined;
  readonly flags: number;
};

export type MapRecord = MapHeader &
  References & {
    readonly dev: BoundDevice | undefined;
    readonly bytes_key: number;
    readonly bytes_value: number;
    readonly max_entries: number;
    readonly bytes_memlock: number | undefined;
    readonly owner_prog_type: string | number | undefined;
    readonly owner_jited: boolean | undefined;
    readonly frozen: number;
    readonly btf_id: number | undefined;
  };

export function mapHeader({ id, type, name, map_flags }: MapInfo): MapHeader {
  return {
    id,
    type: typeName(bpf_map_type_names, type),
    name: name || undefined,
    flags: map_flags,
  };
}

function mapInfoReader(): InfoReader<typeof bpf_map_info> {
  return new InfoReader(bpf_map_info);
}

export function mapRecord(map: BpfMap, references: ReferenceFinder, host: Host): MapRecord {
  const reader = host.get(mapInfoReader);
  const info = reader.read(map.fd)
    ? reader.fields
    : attempt("can't get map info", () => map.info());
  const details = host.get(fdDetailsReader)(map.fd);
  const memlock = details("memlock");
  const owner = info.type === BPF_MAP_TYPE_PROG_ARRAY ? details("owner_prog_type") : undefined;
  const { id, type, name, flags } = mapHeader(info);
  const { pinned, pids } = references(id);
  // Not spread, which makes V8 build a new shape for every record.
  return {
    id,
    type,
    name,
    flags,
    dev: boundDevice(info),
    bytes_key: info.key_size,
    bytes_value: info.value_size,
    max_entries: info.max_entries,
    bytes_memlock: memlock === undefined ? undefined : Number(memlock),
    owner_prog_type: owner === undefined ? undefined : typeName(bpf_prog_type_names, Number(owner)),
    owner_jited: owner === undefined ? undefined : details("owner_jited") === "1",
    frozen: Number(details("frozen") ?? 0),
    btf_id: info.btf_id || undefined,
    pinned,
    pids,
  };
}

export function mapHeaderLine({ id, type, name, flags }: MapHeader, device?: BoundDevice): string {
  const named = name ? `name ${name}  ` : "";
  return `${id}: ${typeText(type)}  ${named}flags 0x${flags.toString(16)}${deviceText(device)}\n`;
}

export const mapView: View<MapRecord> = {
  plain(it) {
    let text = mapHeaderLine(it, it.dev);
    text += `\tkey ${it.bytes_key}B  value ${it.bytes_value}B  max_entries ${it.max_entries}`;
    if (it.bytes_memlock !== undefined) text += `  memlock ${it.bytes_memlock}B`;
    if (it.owner_prog_type !== undefined) {
      text += `\n\towner_prog_type ${it.owner_prog_type}  owner${it.owner_jited ? "" : " not"} jited`;
    }
    text += pinnedLines(it);
    if (it.btf_id) text += `\n\tbtf_id ${it.btf_id}`;
    if (it.frozen) text += it.btf_id ? "  frozen" : "\n\tfrozen";
    return `${text}${holderLine(it)}\n`;
  },
  columns: [
    { title: "ID", cell: (it) => it.id },
    { title: "TYPE", cell: (it) => String(it.type) },
    { title: "NAME", cell: (it) => it.name },
    { title: "KEY", cell: (it) => it.bytes_key },
    { title: "VALUE", cell: (it) => it.bytes_value },
    { title: "CAPACITY", cell: (it) => it.max_entries },
    { title: "MEMLOCK", cell: (it) => it.bytes_memlock },
    {
      title: "HELD BY",
      cell: (it) => [holderList(it.pids), ...(it.pinned ?? [])].join(" ").trim(),
    },
  ],
};
