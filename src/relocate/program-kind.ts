import type { Btf } from "../btf/btf";
import { isTracingMulti, type SectionMeaning, sectionMeaning } from "../spec/sections";
import type { ProgramSpec } from "../spec/types";
import * as uapi from "../uapi/bpf";
import type { ProgramKind } from "./plan";
import type { Callback } from "./struct-ops";
import { findKernelType, MissingTargetError, RelocationError, type TargetKernel } from "./target";

/** A loaded program that freplace, fentry and fexit programs attach to. */
export interface TargetProgram {
  readonly name: string;
  readonly btf: Btf | undefined;
  /** One of its functions. The default is the one in the section's name, or else the program. */
  readonly function?: string;
}

export interface KindOptions {
  /** Stands in for every program's section name, as far as the program's type goes. */
  readonly type?: SectionMeaning;
  readonly target?: TargetProgram;
  /** Leaves the search for what programs attach to in the kernel to a loader program. */
  readonly targetsByName?: boolean;
}

/** How the kernel's BTF names what each attach type attaches to. */
const HOOKS = new Map([
  [uapi.BPF_TRACE_RAW_TP, { noun: "tracepoint", prefix: "btf_trace_" }],
  [uapi.BPF_TRACE_ITER, { noun: "iterator", prefix: "bpf_iter_" }],
  [uapi.BPF_LSM_MAC, { noun: "LSM hook", prefix: "bpf_lsm_" }],
  [uapi.BPF_LSM_CGROUP, { noun: "LSM hook", prefix: "bpf_lsm_" }],
]);
const FUNCTION = { noun: "function", prefix: "" };

export function programKind(
  { name, section, typeSection = section }: ProgramSpec,
  callbacks: readonly Callback[],
  options: KindOptions,
  kernel: TargetKernel,
): ProgramKind {
  const own = sectionMeaning(typeSection);
  const meaning = options.type ?? own;
  if (!meaning) throw new RelocationError(`the section name '${section}' gives no program type`);
  const { type } = meaning;
  // What else the section says holds only while the program keeps that section's type.
  const traits = own?.type === type ? own : undefined;
  const flags =
    (traits?.sleepable ? uapi.BPF_F_SLEEPABLE : 0) |
    (traits?.xdpFrags ? uapi.BPF_F_XDP_HAS_FRAGS : 0);
  const isMultiUsdt = traits?.form.startsWith("usdt") && kernel.supports("uprobe.multi");
  const kind = {
    type,
    flags,
    attachType: isMultiUsdt ? uapi.BPF_TRACE_UPROBE_MULTI : meaning.attachType,
  };

  if (type === uapi.BPF_PROG_TYPE_STRUCT_OPS)
    return { ...kind, ...callbackTarget(name, callbacks) };
  const needsTarget = [uapi.BPF_PROG_TYPE_TRACING, uapi.BPF_PROG_TYPE_LSM, uapi.BPF_PROG_TYPE_EXT];
  if (!needsTarget.includes(type)) return kind;
  const targetName = meaning.target ?? traits?.target;
  if (isTracingMulti(kind.attachType)) return { ...kind, ...moduleTarget(targetName, kernel) };
  if (options.target && !HOOKS.has(kind.attachType)) {
    return { ...kind, ...programTarget(options.target, targetName) };
  }
  if (type === uapi.BPF_PROG_TYPE_EXT) {
    throw new RelocationError("freplace needs a target: the program whose function it replaces");
  }
  if (!targetName)
    throw new RelocationError(`the section name '${section}' says nothing to attach to`);
  return { ...kind, ...kernelTarget(name, targetName, kind.attachType, kernel, options) };
}

function callbackTarget(name: string, all: readonly Callback[]): Partial<ProgramKind> {
  const [first, ...others] = all.filter(({ program }) => program === name);
  if (!first) throw new RelocationError("no struct_ops map uses it");
  if (
    others.some((it) => it.struct.id !== first.struct.id || it.memberIndex !== first.memberIndex)
  ) {
    throw new RelocationError("it implements two different struct_ops members");
  }
  return { attachType: first.memberIndex, target: first.struct };
}

function programTarget(
  target: TargetProgram,
  fromSection: string | undefined,
): Partial<ProgramKind> {
  const name = target.function ?? fromSection ?? target.name;
  if (!target.btf) throw new RelocationError(`the target program '${target.name}' has no BTF`);
  const id = target.btf.find(name, "func");
  if (!id) throw new RelocationError(`the target program '${target.name}' has no function ${name}`);
  return { target: { id, module: undefined }, targetsProgram: true };
}

/** A program for many functions must know their module when it is loaded. `pattern` may start with `MODULE:`. */
function moduleTarget(pattern: string | undefined, kernel: TargetKernel): Partial<ProgramKind> {
  const [, name] = /^(.*):/.exec(pattern ?? "") ?? [];
  if (name === undefined) return {};
  const found = kernel.modules().find(({ module }) => module?.name === name);
  if (!found) throw new RelocationError(`the module ${name} is not loaded, or has no BTF`);
  return { target: { id: 0, module: found.module?.id } };
}

/** `target` is `NAME` or `MODULE:NAME`. */
function kernelTarget(
  program: string,
  target: string,
  attachType: number,
  kernel: TargetKernel,
  { targetsByName }: KindOptions,
): Partial<ProgramKind> {
  const [name = "", place] = target.split(":", 2).reverse();
  const { noun, prefix } = HOOKS.get(attachType) ?? FUNCTION;
  const kind = attachType === uapi.BPF_TRACE_RAW_TP ? "typedef" : "func";
  if (targetsByName)
    return { targetName: { name: prefix + name, kind, place, description: `the ${noun} ${name}` } };
  const found = findKernelType(kernel, prefix + name, kind, place);
  if (!found)
    throw new MissingTargetError(`the ${noun} ${target} does not exist in this kernel`, program);
  return { target: { id: found.id, module: found.module?.id } };
}
