import type { CgroupDescription, CgroupExplanation, CgroupProgramDescription } from "../../../link";
import { printable } from "../../../text";
import type { Column, View } from "../../output/view";

function row(id: string | number, cells: readonly (string | undefined)[]): string {
  const padded = cells.flatMap((cell) => (cell === undefined ? [] : printable(cell).padEnd(15)));
  return [String(id).padEnd(8), ...padded].join(" ");
}

export function attachmentHeading(effective: boolean): string {
  return `${row("ID", ["AttachType", effective ? undefined : "AttachFlags", "Name"])}\n`;
}

export const attachmentView: View<CgroupProgramDescription> = {
  plain(it) {
    const line = row(it.id, [it.attach_type, it.attach_flags, it.name, it.attach_btf_name]);
    if (it.attach_btf_name || !it.attach_btf_id) return `${line}\n`;
    return `${line} attach_btf_obj_id=${it.attach_btf_obj_id} attach_btf_id=${it.attach_btf_id}\n`;
  },
  columns: [
    { title: "ID", cell: (it) => it.id },
    { title: "ATTACH TYPE", cell: hookText },
    { title: "FLAGS", cell: (it) => it.attach_flags },
    { title: "NAME", cell: (it) => it.name },
  ],
};

export const cgroupView: View<CgroupDescription> = {
  plain({ cgroup, programs, depth }) {
    const lines = programs.map((it) => (depth > 0 ? "    " : "") + attachmentView.plain(it));
    return `${printable(cgroup)}\n${lines.join("")}`;
  },
  json: ({ cgroup, programs }) => ({ cgroup, programs }),
  // For records of one program each.
  columns: [
    { title: "CGROUP", cell: (it) => it.cgroup },
    ...attachmentView.columns.map(
      ({ title, cell }): Column<CgroupDescription> => ({
        title,
        cell: ({ programs: [program] }) => program && cell(program),
      }),
    ),
  ],
};

export const explanationView: View<CgroupExplanation> = {
  plain(it) {
    const origin = it.cgroup ?? "a cgroup above this mount";
    const parts = [`id ${it.id}`, it.name && `name ${it.name}`, it.attach_flags, `from ${origin}`];
    if (it.overridden_by) parts.push(`overridden by ${it.overridden_by}`);
    const place = it.order === null ? "- " : `${it.order}.`;
    return `${place.padStart(5)} ${printable(parts.filter(Boolean).join("  "))}\n`;
  },
  columns: [
    { title: "ATTACH TYPE", cell: hookText },
    { title: "ORDER", cell: (it) => it.order ?? undefined },
    { title: "ID", cell: (it) => it.id },
    { title: "NAME", cell: (it) => it.name },
    { title: "FLAGS", cell: (it) => it.attach_flags ?? undefined },
    { title: "CGROUP", cell: (it) => it.cgroup ?? undefined },
    { title: "OVERRIDDEN BY", cell: (it) => it.overridden_by },
  ],
};

/** The attach type, and under lsm_cgroup the LSM hook. */
export function hookText(
  it: Pick<CgroupProgramDescription, "attach_type" | "attach_btf_name">,
): string {
  return it.attach_btf_name ? `${it.attach_type} ${it.attach_btf_name}` : it.attach_type;
}

export function oneForEachProgram(it: CgroupDescription): CgroupDescription[] {
  return it.programs.map((program) => ({ ...it, programs: [program] }));
}
