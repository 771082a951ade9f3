import type { LinkDescription } from "../../../link";
import type { View } from "../../output/view";
import { holderLine, holderList, pinnedLines, typeText } from "../shared/references";
import { placeText } from "./place-view";

export const linkView: View<LinkDescription> = {
  plain(it) {
    const program = it.type === "struct_ops" ? "" : `prog ${it.prog_id}  `;
    return `${it.id}: ${typeText(it.type)}  ${program}${placeText(it)}${pinnedLines(it)}${holderLine(it)}\n`;
  },
  columns: [
    { title: "ID", cell: (it) => it.id },
    { title: "TYPE", cell: (it) => String(it.type) },
    { title: "PROG", cell: (it) => it.prog_id || undefined },
    {
      title: "TARGET",
      cell: (it) => placeText(it).trim().split("\n")[0]?.trim().replace(/ +/g, " "),
    },
    {
      title: "HELD BY",
      cell: (it) => [holderList(it.pids), ...(it.pinned ?? [])].join(" ").trim(),
    },
  ],
};
