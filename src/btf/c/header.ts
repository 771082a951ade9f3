import type { ByteWriter } from "../../text/byte-writer";
import type { TypeRecords } from "../records";
import type { TypeId } from "../types";
import { compiledBodyWriter } from "../wasm/c-header";
import { HeaderContext } from "./header-context";
import { Selection, writeBody } from "./portable/body";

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

export interface CHeaderOptions {
  /** Only these types and what they need. Otherwise all, the base's too, and the kfuncs. */
  readonly roots?: readonly TypeId[] | undefined;
  /** In the order of the ids instead of by name. */
  readonly unsorted?: boolean | undefined;
}

/** Writes the types as a C header: for the kernel's, vmlinux.h. */
export function writeCHeader(
  records: TypeRecords,
  out: ByteWriter,
  { roots, unsorted }: CHeaderOptions = {},
): void {
  const context = new HeaderContext(records, (bytes) => out.piece(bytes));
  const selection = roots ? Selection.Roots : unsorted ? Selection.AllById : Selection.AllSorted;
  const ids = Int32Array.from(roots ?? []);
  const writeCompiled = compiledBodyWriter(context);
  out.text(OPENING);
  if (writeCompiled) writeCompiled(selection, ids);
  else writeBody(context.newSpeller(), selection, ids);
  out.text(CLOSING);
}
