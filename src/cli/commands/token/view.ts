import type { Delegation } from "../../../host/bpffs/delegation";
import { printable } from "../../../text/printable";
import type { View } from "../../output/view";

const SETS = ["allowed_cmds", "allowed_maps", "allowed_progs", "allowed_attachs"] as const;
const NAMES_PER_LINE = 4;

export type TokenRecord = { readonly token_info: string } & {
  readonly [set in (typeof SETS)[number]]: readonly string[];
};

export function tokenRecord(it: Delegation): TokenRecord {
  return {
    token_info: it.directory,
    allowed_cmds: it.commands,
    allowed_maps: it.mapTypes,
    allowed_progs: it.programTypes,
    allowed_attachs: it.attachTypes,
  };
}

export const tokenView: View<TokenRecord> = {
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
