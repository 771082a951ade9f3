import { ifPossible } from "../../../base/errors";
import type { Btf } from "../../../btf/btf";
import { typeSignature } from "../../../btf/signature";
import type { TypeId } from "../../../btf/types";
import { valueFormatter } from "../../../btf/value/format";
import type { Host } from "../../../host/host";
import { readStructOps, structOpsType } from "../../../link/struct-ops";
import type { BpfMap } from "../../../map/map";
import { Program } from "../../../program/program";
import { objectInfo } from "../../../sys/objects";
import type { JsonRecord } from "../../../text/json-writer";
import { CommandError, summarized } from "../../errors";
import type { View } from "../../output/view";

export type StructOpsRecord = {
  readonly id: number;
  readonly name: string;
  readonly kernel_struct_ops: string;
};

export function structOpsRecord(map: BpfMap, host: Host): StructOpsRecord {
  const { id, name } = map.info();
  return { id, name, kernel_struct_ops: structOpsType(map, host).opsName };
}

export const structOpsView: View<StructOpsRecord> = {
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
  // The running kernel's struct may have fields that tsbpf does not know.
  const size = btf.sizeOf(infoType);
  const { whole } = objectInfo(map.fd, { size, fields: { whole: ["bytes", 0, size] } } as const);
  const { name, id: mapId } = map.info();
  const value = summarized(`can't lookup struct_ops map ${name} id ${mapId}`, () =>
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
