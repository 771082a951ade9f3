import { existsSync } from "node:fs";
import { ifPossible, unlessErrno } from "../../../base/errors";
import { BtfHandle } from "../../../host/btf/handle";
import { KERNEL_BTF_PATH, kernelBtf } from "../../../host/btf/kernel";
import type { Host } from "../../../host/host";
import type { InheritedProgram } from "../../../link/cgroup/order";
import type { CgroupAttachment } from "../../../link/cgroup/query";
import { Program, type ProgramInfo } from "../../../program/program";
import { printable } from "../../../text/printable";
import { BPF_F_ALLOW_MULTI, BPF_F_ALLOW_OVERRIDE, BPF_F_PREORDER } from "../../../uapi/bpf";
import { ENOENT } from "../../../uapi/errno";
import { attempt } from "../../errors";
import type { Column, View } from "../../output/view";

type ProgramFacts = {
  readonly name: string;
  readonly attach_btf_name: string | undefined;
  readonly attach_btf_obj_id: number;
  readonly attach_btf_id: number;
};

export type AttachmentRecord = {
  readonly id: number;
  readonly attach_type: string;
  /** Left out of listings of effective programs. */
  readonly attach_flags: string | undefined;
} & ProgramFacts;

export type CgroupRecord = {
  readonly cgroup: string;
  readonly programs: readonly AttachmentRecord[];
  readonly depth: number;
};

export type ExplanationRecord = {
  readonly attach_type: string;
  readonly attach_btf_name: string | undefined;
  readonly order: number | null;
  readonly id: number;
  readonly name: string;
  readonly attach_flags: string | null;
  readonly cgroup: string | null;
  readonly overridden_by: string | undefined;
};

const FLAG_NAMES = new Map([
  [0, ""],
  [BPF_F_ALLOW_MULTI, "multi"],
  [BPF_F_ALLOW_OVERRIDE, "override"],
]);

/** Turns attachments into records. Each program is read once; one that has gone is left out. */
export class AttachmentDescriber {
  private readonly programs = new Map<number, ProgramFacts | undefined>();
  /** bpftool gives other programs an empty kernel function, until it has met one with a real one. */
  private noFunction = existsSync(KERNEL_BTF_PATH) ? "" : undefined;

  constructor(private readonly host: Host) {}

  records(attachments: readonly CgroupAttachment[], effective: boolean): AttachmentRecord[] {
    return attachments.flatMap(({ hook, programId: id, flags }) => {
      const facts = this.facts(id);
      if (!facts) return [];
      if (facts.attach_btf_name) this.noFunction = undefined;
      return {
        id,
        attach_type: hook.name,
        attach_flags: effective ? undefined : flagsText(flags),
        ...facts,
        attach_btf_name: facts.attach_btf_id ? facts.attach_btf_name : this.noFunction,
      };
    });
  }

  explanations(programs: readonly InheritedProgram[]): ExplanationRecord[] {
    return programs.flatMap(({ hook, programId: id, flags, origin, position, overriddenBy }) => {
      const facts = this.facts(id);
      if (!facts) return [];
      return {
        attach_type: hook.name,
        attach_btf_name: facts.attach_btf_name,
        order: position ?? null,
        id,
        name: facts.name,
        attach_flags: origin ? flagsText(flags & ~BPF_F_PREORDER) : null,
        cgroup: origin ?? null,
        overridden_by: overriddenBy,
      };
    });
  }

  private facts(id: number): ProgramFacts | undefined {
    if (!this.programs.has(id)) this.programs.set(id, this.read(id));
    return this.programs.get(id);
  }

  private read(id: number): ProgramFacts | undefined {
    using program = attempt(`can't get prog by id (${id})`, () =>
      unlessErrno([ENOENT], () => Program.byId(id)),
    );
    if (!program) return undefined;
    const info = program.info();
    return {
      name: program.name(info),
      attach_btf_name: this.kernelFunction(info),
      attach_btf_obj_id: info.attach_btf_obj_id,
      attach_btf_id: info.attach_btf_id,
    };
  }

  private kernelFunction({ attach_btf_obj_id, attach_btf_id }: ProgramInfo): string | undefined {
    if (!attach_btf_id) return undefined;
    using btf = ifPossible(() => BtfHandle.byId(attach_btf_obj_id));
    if (btf?.info().name !== "vmlinux") return undefined;
    return this.host.get(kernelBtf).type(attach_btf_id).name;
  }
}

function flagsText(flags: number): string {
  return FLAG_NAMES.get(flags) ?? `unknown(${flags.toString(16)})`;
}

function row(id: string | number, cells: readonly (string | undefined)[]): string {
  const padded = cells.flatMap((cell) => (cell === undefined ? [] : printable(cell).padEnd(15)));
  return [String(id).padEnd(8), ...padded].join(" ");
}

export function attachmentHeading(effective: boolean): string {
  return `${row("ID", ["AttachType", effective ? undefined : "AttachFlags", "Name"])}\n`;
}

export const attachmentView: View<AttachmentRecord> = {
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

export const cgroupView: View<CgroupRecord> = {
  plain({ cgroup, programs, depth }) {
    const lines = programs.map((it) => (depth > 0 ? "    " : "") + attachmentView.plain(it));
    return `${printable(cgroup)}\n${lines.join("")}`;
  },
  json: ({ cgroup, programs }) => ({ cgroup, programs }),
  // For records of one program each.
  columns: [
    { title: "CGROUP", cell: (it) => it.cgroup },
    ...attachmentView.columns.map(
      ({ title, cell }): Column<CgroupRecord> => ({
        title,
        cell: ({ programs: [program] }) => program && cell(program),
      }),
    ),
  ],
};

export const explanationView: View<ExplanationRecord> = {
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
export function hookText(it: Pick<AttachmentRecord, "attach_type" | "attach_btf_name">): string {
  return it.attach_btf_name ? `${it.attach_type} ${it.attach_btf_name}` : it.attach_type;
}
