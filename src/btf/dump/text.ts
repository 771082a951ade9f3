import { collectText } from "../../text/byte-writer";
import { JsonWriter } from "../../text/json-writer";
import type { Btf } from "../btf";
import { type CHeaderOptions, writeCHeader } from "../c/header";
import { TypeRecords } from "../records";
import { writeTypesAsJson, writeTypesAsText } from "./raw";

export interface BtfDumpOptions extends CHeaderOptions {
  /** `raw`, the default, is bpftool's listing, `json` the same under `-j`, and `c` a header. */
  readonly format?: "raw" | "json" | "c" | undefined;
}

/**
 * The text of `btf dump`. For the kernel's BTF, the format `c` gives vmlinux.h.
 * @throws FormatError if the BTF is malformed, a root does not exist, or a type cannot be written
 * as C.
 * @kernel none
 */
export function dumpBtf(btf: Btf, options: BtfDumpOptions = {}): string {
  const records = new TypeRecords(btf);
  const roots = options.roots && [...options.roots];
  for (const id of roots ?? []) btf.type(id);
  return collectText((out) => {
    if (options.format === "c") writeCHeader(records, out, options);
    else if (options.format === "json")
      writeTypesAsJson(records, new JsonWriter(out, false), roots);
    else writeTypesAsText(records, out, roots);
  });
}
