import { BTF_KIND_DECL_TAG, BTF_KIND_FUNC } from "../../../uapi/btf";
import type { i32 } from "../../../wasm/portable";
import { Definitions } from "./definitions";
import { Fingerprints } from "./fingerprint";
import { HeaderOrder } from "./order";
import { SortedTypes } from "./sort";
import type { CSpeller } from "./speller";

const WHOLE_TYPE = -1;

export enum Selection {
  /** Only some types and what they need, and no kfuncs. */
  Roots,
  AllById,
  AllSorted,
}

/** Writes the part of a C header that depends on the types. */
export function writeBody(speller: CSpeller, selection: Selection, roots: Int32Array): void {
  const definitions = new Definitions(speller);
  if (selection === Selection.Roots) {
    for (let i = 0; i < roots.length; i++) definitions.require(roots[i] as i32);
  } else {
    const fingerprints = new Fingerprints(speller.records, speller.budget);
    if (selection === Selection.AllSorted)
      new HeaderOrder(speller, definitions, fingerprints).requireAll();
    else for (let id = 1; id < speller.records.endId; id++) definitions.require(id);
    writeKfuncs(speller, fingerprints);
  }
  speller.draft.flush();
}

function writeKfuncs(speller: CSpeller, fingerprints: Fingerprints): void {
  const records = speller.records;
  const draft = speller.draft;
  const kfuncs = new SortedTypes(records, fingerprints);
  const isFastcall = new Uint8Array(records.endId);
  for (let tag = 1; tag < records.endId; tag++) {
    if (records.kind(tag) !== BTF_KIND_DECL_TAG) continue;
    const id = records.target(tag);
    if (records.signedWord(tag, 3) !== WHOLE_TYPE || records.kind(id) !== BTF_KIND_FUNC) continue;
    if (records.isNamed(tag, "bpf_kfunc")) kfuncs.add(id, 0);
    if (records.isNamed(tag, "bpf_fastcall")) isFastcall[id] = 1;
  }
  draft.text("\n/* BPF kfuncs */\n#ifndef BPF_NO_KFUNC_PROTOTYPES\n");
  const ids = kfuncs.ids();
  for (let i = 0; i < ids.length; i++) {
    const id = ids[i] as i32;
    draft.subject = id;
    draft.text(isFastcall[id] ? "extern __bpf_fastcall " : "extern ");
    speller.item(records.target(id), records.nameOffset(id), 0);
    draft.end(" __weak __ksym;\n");
  }
  draft.text("#endif\n\n");
}
