import { FormatError } from "../../base/errors";
import { MAX_TYPE_DEPTH } from "../../base/limits";
import type { Btf } from "../../btf/btf";
import { type BtfMember, DAMAGED, essentialName, isComposite, type TypeId } from "../../btf/types";
import { TypeComparison } from "./compatibility";

/** One step into a struct, a union or an array. */
export interface Step {
  /** The struct, union or array, without typedefs. 0 for the first step, which indexes a pointer. */
  readonly container: TypeId;
  readonly index: number;
  /** Undefined for an element. */
  readonly member: BtfMember | undefined;
  /** The type that the step arrives at. */
  readonly type: TypeId;
  readonly bitOffset: number;
}

/** The way from a root type to a field, anonymous members included. */
export interface FieldPath {
  readonly btf: Btf;
  readonly steps: readonly Step[];
}

/** Follows an access string such as `0:2:1` through the object's own types. */
export function localPath(btf: Btf, root: TypeId, access: string): FieldPath {
  const [first = 0, ...indexes] = access.split(":").map(Number);
  const invalid = (): Error =>
    new FormatError(`the access '${access}' does not fit ${btf.label(root)}; ${DAMAGED}`);
  if (!/^\d+(:\d+)*$/.test(access) || indexes.length >= MAX_TYPE_DEPTH) throw invalid();
  const steps = [elementStep(btf, 0, root, first)];
  for (const index of indexes) {
    const container = btf.resolveId(lastStep({ steps }).type);
    const type = btf.type(container);
    const member = isComposite(type) ? type.members[index] : undefined;
    const step = member ? memberStep(container, index, member) : arrayStep(btf, steps, index);
    if (!step) throw invalid();
    steps.push(step);
  }
  return { btf, steps };
}

/** The same field in a kernel's type, found by its names wherever it has moved. */
export function pathInTarget(
  local: FieldPath,
  btf: Btf,
  root: TypeId,
  { ofAnyType = false } = {},
): FieldPath | undefined {
  const comparison = new TypeComparison(local.btf, btf);
  const [first, ...rest] = local.steps;
  const steps = [elementStep(btf, 0, root, first?.index ?? 0)];
  for (const { member, index } of rest) {
    if (!member) {
      const step = arrayStep(btf, steps, index);
      if (!step) return undefined;
      steps.push(step);
    } else if (member.name) {
      const found = findMember(btf, lastStep({ steps }).type, member.name, new Set());
      if (!found) return undefined;
      if (!ofAnyType && !comparison.fieldsAgree(member.type, lastStep({ steps: found }).type))
        return undefined;
      steps.push(...found);
    }
  }
  return { btf, steps };
}

export function lastStep({ steps }: Pick<FieldPath, "steps">): Step {
  return steps.at(-1) as Step;
}

/** As the source spells it: `task_struct.se.load[2]`. */
export function describePath(rootName: string, { steps }: FieldPath): string {
  const parts = steps.map(({ member, index }, position) => {
    if (member) return member.name && `.${member.name}`;
    return position > 0 || index > 0 ? `[${index}]` : "";
  });
  return essentialName(rootName) + parts.join("");
}

function findMember(
  btf: Btf,
  typeId: TypeId,
  name: string,
  seen: Set<TypeId>,
  depth = 0,
): Step[] | undefined {
  if (depth > MAX_TYPE_DEPTH) throw btf.nestedTooDeeply(typeId);
  const container = btf.resolveId(typeId);
  const type = btf.type(container);
  if (!isComposite(type) || seen.has(container)) return undefined;
  seen.add(container);
  // An iterator would make two objects for each of a task's hundreds of members.
  for (let index = 0; index < type.members.length; index++) {
    const member = type.members[index] as BtfMember;
    if (member.name === name) return [memberStep(container, index, member)];
    const inside = member.name ? undefined : findMember(btf, member.type, name, seen, depth + 1);
    if (inside) return [memberStep(container, index, member), ...inside];
  }
  return undefined;
}

function memberStep(container: TypeId, index: number, member: BtfMember): Step {
  return { container, index, member, type: member.type, bitOffset: member.bitOffset };
}

function elementStep(btf: Btf, container: TypeId, type: TypeId, index: number): Step {
  const bitOffset = index === 0 ? 0 : index * btf.sizeOf(type) * 8;
  return { container, index, member: undefined, type, bitOffset };
}

/** Undefined if the path has not arrived at an array that has this element. */
function arrayStep(btf: Btf, steps: readonly Step[], index: number): Step | undefined {
  const previous = lastStep({ steps });
  const container = btf.resolveId(previous.type);
  const array = btf.type(container);
  if (array.kind !== "array") return undefined;
  const parent = btf.type(previous.container);
  const isFlexible =
    array.length === 0 && isComposite(parent) && previous.index === parent.members.length - 1;
  return index < array.length || isFlexible
    ? elementStep(btf, container, array.type, index)
    : undefined;
}
