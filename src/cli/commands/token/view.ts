import type { TokenDescription } from "../../../host";
import { printable } from "../../../text";
import type { View } from "../../output/view";

const SETS = ["allowed_cmds", "allowed_maps", "allowed_progs", "allowed_attachs"] as const;
const NAMES_PER_LINE = 4;

export const tokenView: View<TokenDescription> = {
  plain(it) {
    const cell = (name: string, index: number): string =>
      (index % NAMES_PER_LINE === 0 ? "\n\t  " : "") + name.padEnd(20);
    const sets = SETS.map((set) => `\n\t${set}:${it[set].map(cell).join("")}`);
    return `token_info  ${printable(it.token_info)}${sets.join("")}\n`;
  },
  columns: [
    { title: "MOUNT", cell: (it) => it.token_info },
    { title: "COMMANDS", cell: (it) => it.allowed_cmds.join(",") },
    { title: "MAPS", cell: (it) => it.allowed_maps.join(",") },
    { title: "PROGRAMS", cell: (it) => it.allowed_progs.join(",") },
    { title: "ATTACH TYPES", cell: (it) => it.allowed_attachs.join(",") },
  ],
};
