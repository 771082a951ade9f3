import type { ByteWriter } from "../../text/byte-writer";
import { BTF_KIND_DECL_TAG, BTF_KIND_FUNC } from "../../uapi/btf";
import type { TypeRecords } from "../records";
import type { TypeId } from "../types";
import { Definitions } from "./definitions";
import { HeaderOrder } from "./sort";
import { CSpeller } from "./speller";
import { cIdentifier } from "./text";

const OPENING = `#ifndef __VMLINUX_H__
#define __VMLINUX_H__

#ifndef BPF_NO_PRESERVE_ACCESS_INDEX
#pragma clang attribute push (__attribute__((preserve_access_index)), apply_to = record)
#endif

#ifndef __ksym
#define __ksym __attribute__((section(".ksyms")))
#endif

#ifndef __weak
#define __weak __attribute__((weak))
#endif

#ifndef __bpf_fastcall
#if __has_attribute(bpf_fastcall)
#define __bpf_fastcall __attribute__((bpf_fastcall))
#else
#define __bpf_fastcall
#endif
#endif

`;

const CLOSING = `#ifndef BPF_NO_PRESERVE_ACCESS_INDEX
#pragma clang attribute pop
#endif

#endif /* __VMLINUX_H__ */
`;

const WHOLE_TYPE = -1;

export interface HeaderOptions {
  /** Only these types and what they need. Otherwise all, the base's too, and the kfuncs. */
  readonly roots?: readonly TypeId[] | undefined;
  /** In the order of the ids instead of by name. */
  readonly unsorted?: boolean | undefined;
}

/** Writes the types as a C header: for the kernel's, vmlinux.h. */
export function writeCHeader(
  records: TypeRecords,
  out: ByteWriter,
  { roots, unsorted }: HeaderOptions = {},
): void {
  const speller = new CSpeller(records);
  const definitions = new Definitions(speller, (bytes) => out.bytes(bytes));
  out.text(OPENING);
  if (roots) for (const id of roots) definitions.require(id);
  else if (unsorted) for (let id = 1; id < records.endId; id++) definitions.require(id);
  else new HeaderOrder(speller, definitions.dependencies).visit((id) => definitions.require(id));
  definitions.flush();
  if (!roots) writeKfuncs(speller, out);
  out.text(CLOSING);
}

function writeKfuncs(speller: CSpeller, out: ByteWriter): void {
  const { records } = speller;
  const functionsTagged = taggedFunctions(records);
  const fastcalls = new Set(functionsTagged("bpf_fastcall"));
  const kfuncs = functionsTagged("bpf_kfunc")
    .map((id) => ({ id, name: cIdentifier(records.string(records.nameOffset(id))) }))
    .sort((a, b) => Number(a.name > b.name) - Number(a.name < b.name));
  out.text("\n/* BPF kfuncs */\n#ifndef BPF_NO_KFUNC_PROTOTYPES\n");
  for (const { id, name } of kfuncs) {
    const prototype = speller.declaration(records.target(id), name);
    out.text(`extern ${fastcalls.has(id) ? "__bpf_fastcall " : ""}${prototype} __weak __ksym;\n`);
  }
  out.text("#endif\n\n");
}

/** The functions that have each tag. A kernel may have thousands of tags, but few distinct ones. */
function taggedFunctions(records: TypeRecords): (tag: string) => TypeId[] {
  const { kinds, words, starts } = records;
  const byOffset = new Map<number, TypeId[]>();
  const after = (id: TypeId): TypeId => kinds.indexOf(BTF_KIND_DECL_TAG, id + 1);
  for (let id = after(0); id > 0; id = after(id)) {
    const at = starts[id] as number;
    const target = words[at + 2] as number;
    if (words[at + 3] !== WHOLE_TYPE || kinds[target] !== BTF_KIND_FUNC) continue;
    const tagged = byOffset.get(words[at] as number);
    if (tagged) tagged.push(target);
    else byOffset.set(words[at] as number, [target]);
  }
  return (tag) =>
    [...byOffset].flatMap(([offset, ids]) => (records.string(offset) === tag ? ids : []));
}
