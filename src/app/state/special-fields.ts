// The members of a value that belong to the kernel. User space reads them as zeros, and cannot write them.

import type { Btf } from "../../btf/btf";
import { isRecord, namedMembers, type Shape } from "../../btf/value/shape";
import { kernelBtf } from "../../host/btf/kernel";
import { Host } from "../../host/host";

export interface SpecialField {
  readonly path: string;
  readonly what: string;
  /** It ties its map to one version: by a callback, or by a type of the object's own. */
  readonly bindsMap: boolean;
}

export function specialFields(
  shape: Shape | undefined,
  btf: Btf | undefined,
  path: string,
): SpecialField[] {
  if (!shape || !btf) return [];
  if (shape.kind === "array") return specialFields(shape.element, btf, `${path}[]`);
  if (isRecord(shape)) {
    if (/^bpf_(timer|wq|task_work)$/.test(shape.name))
      return [
        {
          path,
          what: `a ${shape.name}, which would go on running the old version`,
          bindsMap: true,
        },
      ];
    if (/^bpf_(list_head|rb_root)$/.test(shape.name))
      return [
        { path, what: `a ${shape.name}, whose nodes only the old version can use`, bindsMap: true },
      ];
    return namedMembers(shape).flatMap((it) => specialFields(it.shape, btf, `${path}.${it.name}`));
  }
  const tag = shape.kind === "integer" && shape.target ? btf.type(shape.target) : undefined;
  if (tag?.kind !== "type_tag" || !/kptr|uptr/.test(tag.name)) return [];
  const bindsMap = !isKernelStruct(btf.resolve(tag.type).name);
  const why = bindsMap ? "to a type that only the old version can use" : "which cannot be copied";
  return [{ path, what: `a ${tag.name}, ${why}`, bindsMap }];
}

function isKernelStruct(name: string): boolean {
  using host = new Host();
  return Boolean(host.get(kernelBtf).find(name, "struct"));
}
