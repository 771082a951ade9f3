import { FormatError } from "../base/errors";
import { MAX_INSTRUCTIONS } from "../base/limits";
import { instructionCount, patchInstruction } from "../insn/instruction";
import type { FunctionSpec, ObjectSpec, ProgramSpec, Reference } from "../spec/types";
import { BPF_PSEUDO_CALL, BPF_PSEUDO_FUNC } from "../uapi/bpf";
import type { Draft } from "./draft";
import type { FdSlot, LinkedCode } from "./plan";

type Call = Extract<Reference, { subprogram: number }>;

function callsIn({ references }: FunctionSpec): Call[] {
  return references.filter((reference) => "subprogram" in reference);
}

/** The program and its subprograms in libbpf's order, which its tag depends on: depth first. */
export function functionsOf(program: ProgramSpec, { subprograms }: ObjectSpec): FunctionSpec[] {
  const ordered = new Set<FunctionSpec>();
  const callback = subprograms[program.exceptionCallback ?? -1];
  const pending: FunctionSpec[] = callback ? [callback, program] : [program];
  for (let next = pending.pop(); next; next = pending.pop()) {
    if (ordered.has(next)) continue;
    ordered.add(next);
    for (const { subprogram } of callsIn(next).reverse()) {
      pending.push(subprograms[subprogram] as FunctionSpec);
    }
  }
  return [...ordered];
}

/** Joins relocated functions into one program, and points their calls at each other. */
export function link(
  parts: readonly { readonly draft: Draft; readonly fdSlots: readonly FdSlot[] }[],
  { subprograms }: ObjectSpec,
): LinkedCode {
  const starts = new Map<FunctionSpec | undefined, number>();
  let length = 0;
  for (const { draft } of parts) {
    starts.set(draft.spec, length);
    length += instructionCount(draft.code);
  }
  if (length > MAX_INSTRUCTIONS) {
    throw new FormatError(
      `it has ${length} instructions, more than the limit of ${MAX_INSTRUCTIONS}`,
    );
  }

  const code = Buffer.concat(parts.map(({ draft }) => draft.code));
  const gather = <T extends { index: number }>(
    records: (part: (typeof parts)[number], start: number) => readonly T[],
  ): T[] => {
    const all: T[] = [];
    for (const part of parts) {
      const start = starts.get(part.draft.spec) ?? 0;
      for (const record of records(part, start))
        all.push(start === 0 ? record : { ...record, index: start + record.index });
    }
    return all;
  };

  for (const { index, kind, subprogram } of gather(({ draft }) => callsIn(draft.spec))) {
    const imm = (starts.get(subprograms[subprogram]) ?? 0) - index - 1;
    patchInstruction(code, index, {
      src: kind === "call" ? BPF_PSEUDO_CALL : BPF_PSEUDO_FUNC,
      imm,
    });
  }
  const poisoned = gather(({ draft }) =>
    Array.from(draft.poisoned, ([index, why]) => ({ index, why })),
  );
  // The kernel takes records for every function or for none.
  const allHave = (info: "funcInfo" | "lineInfo"): boolean =>
    parts.every(({ draft }) => draft.spec[info].length > 0);
  return {
    code,
    functions: parts.map(({ draft }) => {
      const start = starts.get(draft.spec) ?? 0;
      return { name: draft.spec.name, start, end: start + instructionCount(draft.code) };
    }),
    fdSlots: gather(({ fdSlots }, start) =>
      fdSlots.map((it) =>
        "targets" in it ? { ...it, targets: it.targets.map((to) => start + to) } : it,
      ),
    ),
    funcInfo: allHave("funcInfo") ? gather(({ draft }) => draft.spec.funcInfo) : [],
    lineInfo: allHave("lineInfo") ? gather(({ draft }) => draft.spec.lineInfo) : [],
    poisoned: new Map(poisoned.map(({ index, why }) => [index, why])),
  };
}
