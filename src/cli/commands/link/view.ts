import type { Host } from "../../../host/host";
import type { Link } from "../../../link/link";
import type { JsonRecord } from "../../../text/json-writer";
import { bpf_link_type_names } from "../../../uapi/bpf";
import { attempt } from "../../errors";
import type { View } from "../../output/view";
import {
  holderLine,
  holderList,
  pinnedLines,
  type ReferenceFinder,
  type References,
  typeName,
  typeText,
} from "../shared/references";
import { presentLinkDetails } from "./details-view";

export type LinkRecord = References & {
  readonly id: number;
  readonly type: string | number;
  readonly prog_id: number;
  /** The members that depend on the type, and the same as text. */
  readonly members: JsonRecord;
  readonly text: string;
};

export function linkRecord(link: Link, references: ReferenceFinder, host: Host): LinkRecord {
  return attempt("can't get link info", () => {
    const { id, type, prog_id } = link.info();
    const details = link.details();
    return {
      id,
      type: typeName(bpf_link_type_names, type),
      prog_id,
      ...(details ? presentLinkDetails(details, prog_id, host) : { members: {}, text: "" }),
      ...references(id),
    };
  });
}

export const linkView: View<LinkRecord> = {
  json: ({ id, type, prog_id, members, pinned, pids }) => ({
    id,
    type,
    prog_id,
    ...members,
    pinned,
    pids,
  }),
  plain(it) {
    const program = it.type === "struct_ops" ? "" : `prog ${it.prog_id}  `;
    return `${it.id}: ${typeText(it.type)}  ${program}${it.text}${pinnedLines(it)}${holderLine(it)}\n`;
  },
  columns: [
    { title: "ID", cell: (it) => it.id },
    { title: "TYPE", cell: (it) => String(it.type) },
    { title: "PROG", cell: (it) => it.prog_id || undefined },
    { title: "TARGET", cell: (it) => it.text.trim().split("\n")[0]?.trim().replace(/ +/g, " ") },
    {
      title: "HELD BY",
      cell: (it) => [holderList(it.pids), ...(it.pinned ?? [])].join(" ").trim(),
    },
  ],
};
