import type { BtfDescription } from "../../../machine";
import { printable } from "../../../text";
import type { View } from "../../output/view";
import { holderLine, holderList } from "../shared/references";

export const btfView: View<BtfDescription> = {
  plain(it) {
    const name = it.kernel ? `[${it.name ?? ""}]` : (it.name ?? "<anon>");
    let text = `${it.id}: name ${printable(name)}  size ${it.size}B`;
    if (it.prog_ids.length > 0) text += `  prog_ids ${it.prog_ids.join()}`;
    if (it.map_ids.length > 0) text += `  map_ids ${it.map_ids.join()}`;
    return `${text}${holderLine(it)}\n`;
  },
  columns: [
    { title: "ID", cell: (it) => it.id },
    { title: "NAME", cell: (it) => it.name },
    { title: "SIZE", cell: (it) => it.size },
    { title: "PROGRAMS", cell: (it) => it.prog_ids.join() },
    { title: "MAPS", cell: (it) => it.map_ids.join() },
    { title: "HELD BY", cell: (it) => holderList(it.pids) },
  ],
};
