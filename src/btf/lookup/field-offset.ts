import { TsbpfError } from "../../base/errors";
import type { Btf } from "../btf";
import { isComposite, type TypeId } from "../types";

interface Place {
  readonly type: TypeId;
  readonly offset: number;
}

/** The offset in bytes of a field of one of the kernel's structs, such as `file.f_path.dentry`. */
export function fieldOffset(kernel: Btf, field: string): number {
  const place = placeOf(kernel, field);
  if (!place) throw new TsbpfError(`${field} does not exist in this kernel`);
  return place.offset;
}

export function hasField(kernel: Btf, field: string): boolean {
  return placeOf(kernel, field) !== undefined;
}

function placeOf(kernel: Btf, field: string): Place | undefined {
  const [struct = "", ...names] = field.split(".");
  let place: Place | undefined = { type: kernel.find(struct, "struct") ?? 0, offset: 0 };
  for (const name of names) place &&= memberOf(kernel, place, name);
  return place;
}

function memberOf(btf: Btf, outer: Place, name: string): Place | undefined {
  const type = btf.resolve(outer.type);
  for (const member of isComposite(type) ? type.members : []) {
    const place = { type: member.type, offset: outer.offset + member.bitOffset / 8 };
    const found = member.name === "" ? memberOf(btf, place, name) : member.name === name && place;
    if (found) return found;
  }
  return undefined;
}
