import type { Btf } from "../btf/btf";
import { essentialName } from "../btf/types";
import type { MapSpec, StructOpsSpec } from "../spec/types";
import type { KernelTypeId, MapPlan } from "./plan";
import { findKernelType, RelocationError, type TargetKernel } from "./target";

/** The member of a kernel's struct that a struct_ops program implements. */
export interface Callback {
  readonly program: string;
  readonly struct: KernelTypeId;
  readonly memberIndex: number;
}

/** Carries a struct_ops value over to the kernel's layout of its struct, member by member. */
export function planStructOps(
  spec: MapSpec,
  { bytes, programs }: StructOpsSpec,
  local: Btf,
  kernel: TargetKernel,
): { map: MapPlan; callbacks: Callback[] } {
  const ours = local.expect(spec.valueType, "struct");
  const name = essentialName(ours.name);
  const wrapper = findKernelType(kernel, `bpf_struct_ops_${name}`, "struct");
  const { btf } = wrapper ?? {};
  const { size = 0, members = [] } = (wrapper && btf?.expect(wrapper.id, "struct")) ?? {};
  const payload = members.find(({ type }) => btf?.type(type).name === name);
  if (!wrapper || !btf || !payload) {
    throw new RelocationError(`this kernel cannot implement struct ${name} in BPF`);
  }
  const theirs = btf.expect(payload.type, "struct");
  const module = wrapper.module?.id;

  const value = Buffer.alloc(size);
  const slots = new Map<number, string>();
  const callbacks: Callback[] = [];
  for (const member of ours.members) {
    const subject = `${name}.${member.name}`;
    const from = member.bitOffset / 8;
    const data = bytes.subarray(from, from + local.sizeOf(member.type));
    const program = programs.get(from);
    if (program === undefined && !data.some(Boolean)) continue;

    const memberIndex = theirs.members.findIndex((it) => it.name === member.name);
    const target = theirs.members[memberIndex];
    if (!target) throw new RelocationError(`${subject} does not exist in this kernel`);
    const sameShape =
      local.resolve(member.type).kind === btf.resolve(target.type).kind &&
      data.length === btf.sizeOf(target.type);
    if (!sameShape) throw new RelocationError(`${subject} has another type in this kernel`);
    if (member.bitSize || target.bitSize) throw new RelocationError(`${subject} is a bitfield`);

    const to = (payload.bitOffset + target.bitOffset) / 8;
    if (program === undefined) {
      value.set(data, to);
    } else {
      slots.set(to, program);
      callbacks.push({ program, struct: { id: payload.type, module }, memberIndex });
    }
  }
  const map = {
    spec,
    definition: { ...spec, valueSize: size, valueType: 0 },
    structOps: { valueType: { id: wrapper.id, module }, value, programs: slots },
  };
  return { map, callbacks };
}
