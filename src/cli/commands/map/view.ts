import type { BoundDevice } from "../../../host";
import type { MapDescription, MapHeader } from "../../../map";
import type { View } from "../../output/view";
import { deviceText, holderLine, holderList, pinnedLines, typeText } from "../shared/references";

export function mapHeaderLine({ id, type, name, flags }: MapHeader, device?: BoundDevice): string {
  const named = name ? `name ${name}  ` : "";
  return `${id}: ${typeText(type)}  ${named}flags 0x${flags.toString(16)}${deviceText(device)}\n`;
}

export const mapView: View<MapDescription> = {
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
