import { existsSync } from "node:fs";
import { ifPossible, SystemError, TsbpfError, unlessErrno } from "../../base/errors";
import { definedMembers } from "../../base/records";
import { BtfHandle } from "../../host/btf/handle";
import { KERNEL_BTF_PATH, kernelBtf } from "../../host/btf/kernel";
import { Host, type HostOptions } from "../../host/host";
import type { ProgramInfo } from "../../program/info";
import { Program } from "../../program/program";
import { BPF_F_ALLOW_MULTI, BPF_F_ALLOW_OVERRIDE, BPF_F_PREORDER } from "../../uapi/bpf";
import { ENOENT } from "../../uapi/errno";
import { Cgroup } from "./cgroup";
import { cgroupHooksNamed } from "./hooks";
import { type InheritedProgram, inheritedPrograms } from "./order";
import { type CgroupAttachment, CgroupQueryError, cgroupAttachments, cgroupTree } from "./query";

/** A record of `-j cgroup show`. */
export type CgroupProgramDescription = {
  readonly id: number;
  readonly attach_type: string;
  /** `multi`, `override` or empty. Left out of listings of effective programs. */
  readonly attach_flags?: string | undefined;
  readonly name: string;
  /** The LSM hook of an lsm_cgroup program. */
  readonly attach_btf_name?: string | undefined;
  readonly attach_btf_obj_id: number;
  readonly attach_btf_id: number;
};

/** A record of `-j cgroup tree`, and its depth below the root of the walk. */
export type CgroupDescription = {
  readonly cgroup: string;
  readonly programs: readonly CgroupProgramDescription[];
  readonly depth: number;
};

/** A record of `-j cgroup explain`. */
export type CgroupExplanation = {
  readonly attach_type: string;
  readonly attach_btf_name?: string | undefined;
  /** Its place in the run order, from 1. Null if it does not run. */
  readonly order: number | null;
  readonly id: number;
  readonly name: string;
  readonly attach_flags: string | null;
  /** Where it is attached. Null above the part of the hierarchy that the mount shows. */
  readonly cgroup: string | null;
  readonly overridden_by?: string | undefined;
};

export interface CgroupListOptions extends HostOptions {
  /** Lists the programs that run in a cgroup, inherited ones included, in run order. */
  readonly effective?: boolean | undefined;
}

type ProgramFacts = Omit<CgroupProgramDescription, "id" | "attach_type" | "attach_flags">;

/**
 * The programs that are attached to a cgroup.
 * @throws SystemError if it is no cgroup v2 directory, or without CAP_NET_ADMIN and CAP_SYS_ADMIN.
 * @kernel Linux 4.15
 */
export function listCgroupPrograms(
  cgroup: Cgroup,
  options: CgroupListOptions = {},
): CgroupProgramDescription[] {
  const { effective = false } = options;
  using host = new Host(options.host);
  return new AttachmentDescriber(host).records(cgroupAttachments(cgroup, effective), effective);
}

/**
 * Each cgroup that has programs, from `root` down. The default is the whole hierarchy.
 * @throws SystemError if it is no cgroup v2 directory, or without CAP_NET_ADMIN and CAP_SYS_ADMIN.
 * @throws TsbpfError if there is no root and cgroup v2 is not mounted.
 * @kernel Linux 4.15
 */
export function* listCgroupTree(
  root?: string,
  options: CgroupListOptions = {},
): Generator<CgroupDescription> {
  const { effective = false } = options;
  using host = new Host(options.host);
  const describer = new AttachmentDescriber(host);
  for (const { path, depth, attachments } of cgroupTree(root ?? requireCgroupRoot(), effective)) {
    yield { cgroup: path, programs: describer.records(attachments, effective), depth };
  }
}

export function requireCgroupRoot(): string {
  const root = Cgroup.rootPath();
  if (root === undefined) throw new TsbpfError("cgroup v2 isn't mounted");
  return root;
}

/**
 * For each attach type, or for one: the programs that run in a cgroup in run order, then those
 * overridden.
 * @throws SystemError if it is no cgroup v2 directory, or without CAP_NET_ADMIN and CAP_SYS_ADMIN.
 * @throws TsbpfError for an attach type that cgroups do not have.
 * @kernel Linux 4.15
 */
export function explainCgroup(cgroup: Cgroup, attachType?: string): CgroupExplanation[] {
  using host = new Host();
  return new AttachmentDescriber(host).explanations(
    inheritedPrograms(cgroup, cgroupHooksNamed(attachType)),
  );
}

export const FLAG_NAMES = new Map([
  [0, ""],
  [BPF_F_ALLOW_MULTI, "multi"],
  [BPF_F_ALLOW_OVERRIDE, "override"],
]);

/** Turns attachments into records. Each program is read once; one that has gone is left out. */
class AttachmentDescriber {
  private readonly programs = new Map<number, ProgramFacts | undefined>();
  /** bpftool gives other programs an empty kernel function, until it has met one with a real one. */
  private noFunction = existsSync(KERNEL_BTF_PATH) ? "" : undefined;

  constructor(private readonly host: Host) {}

  records(
    attachments: readonly CgroupAttachment[],
    effective: boolean,
  ): CgroupProgramDescription[] {
    return attachments.flatMap(({ hook, programId: id, flags }) => {
      const facts = this.facts(id);
      if (!facts) return [];
      if (facts.attach_btf_name) this.noFunction = undefined;
      return definedMembers({
        id,
        attach_type: hook.name,
        attach_flags: effective ? undefined : flagsText(flags),
        ...facts,
        attach_btf_name: facts.attach_btf_id ? facts.attach_btf_name : this.noFunction,
      });
    });
  }

  explanations(programs: readonly InheritedProgram[]): CgroupExplanation[] {
    return programs.flatMap(({ hook, programId: id, flags, origin, position, overriddenBy }) => {
      const facts = this.facts(id);
      if (!facts) return [];
      return definedMembers({
        attach_type: hook.name,
        attach_btf_name: facts.attach_btf_name,
        order: position ?? null,
        id,
        name: facts.name,
        attach_flags: origin ? flagsText(flags & ~BPF_F_PREORDER) : null,
        cgroup: origin ?? null,
        overridden_by: overriddenBy,
      });
    });
  }

  private facts(id: number): ProgramFacts | undefined {
    if (!this.programs.has(id)) this.programs.set(id, this.read(id));
    return this.programs.get(id);
  }

  private read(id: number): ProgramFacts | undefined {
    using program = openIfLoaded(id);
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

function openIfLoaded(id: number): Program | undefined {
  try {
    return unlessErrno([ENOENT], () => Program.byId(id));
  } catch (error) {
    throw error instanceof SystemError
      ? new CgroupQueryError(`can't get prog by id (${id})`, error)
      : error;
  }
}

function flagsText(flags: number): string {
  return FLAG_NAMES.get(flags) ?? `unknown(${flags.toString(16)})`;
}
