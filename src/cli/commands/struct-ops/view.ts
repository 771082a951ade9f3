import { ifPossible } from "../../../base";
import { type Btf, type TypeId, typeSignature, valueFormatter } from "../../../btf";
import type { Host } from "../../../host";
import { readStructOps, type StructOpsDescription, structOpsType } from "../../../link";
import type { BpfMap } from "../../../map";
import { Program } from "../../../program";
import { rawObjectInfo } from "../../../sys";
import type { JsonRecord } from "../../../text";
import { CommandError } from "../../errors";
import type { View } from "../../output/view";
import { reword } from "../../reword";

export const structOpsView: View<StructOpsDescription> = {
  plain: (it) => `${it.id}: ${it.name.padEnd(15)} ${it.kernel_struct_ops.padEnd(32)}\n`,
  columns: [
    { title: "ID", cell: (it) => it.id },
    { title: "NAME", cell: (it) => it.name },
    { title: "OPS", cell: (it) => it.kernel_struct_ops },
  ],
};

/** The two objects that `dump` prints for a map: its info and its value, by the kernel's types. */
export function structOpsDump(map: BpfMap, host: Host, plain: boolean): JsonRecord[] {
  const { btf, id, valueName } = structOpsType(map, host);
  const member = (name: string, type: TypeId, bytes: Buffer): JsonRecord => {
    const pointer = (target: TypeId, value: bigint): string | undefined =>
      functionText(btf, target, value);
    return { [name]: (json) => valueFormatter(btf, type, { plain, pointer })(json, bytes) };
  };
  const infoType = btf.find("bpf_map_info", "struct");
  if (infoType === undefined) throw new CommandError("can't find bpf_map_info from btf_vmlinux");
  const whole = rawObjectInfo(map.fd, btf.sizeOf(infoType));
  const { name, id: mapId } = map.info();
  const value = reword({ message: `can't lookup struct_ops map ${name} id ${mapId}` }, () =>
    readStructOps(map),
  );
  return [member("bpf_map_info", infoType, whole), member(valueName, id, value)];
}

/** `u32 (struct sock *) ssthresh/prog_id:12`, if the pointer is a function's and holds an id. */
function functionText(btf: Btf, target: TypeId, value: bigint): string | undefined {
  const prototype = btf.resolveId(target);
  if (value > 0xffffffffn || btf.type(prototype).kind !== "func_proto") return undefined;
  const signature = typeSignature(btf, prototype);
  if (!signature) return undefined;
  if (value === 0n) return `${signature} 0`;
  const name = ifPossible(() => {
    using program = Program.byId(Number(value));
    return program.name();
  });
  return `${signature} ${name || "<unknown_prog_name>"}/prog_id:${value}`;
}
