import { loadNumber } from "../../insn/assemble";
import type { Edit } from "../../insn/rewrite";
import { helperCalls } from "../../spec/calls";
import type { LinkedCode } from "../plan";

/** Results by the names of helpers, without `bpf_`. */
export type Mocks = ReadonlyMap<string, bigint>;

/** Each call of these helpers gives its result at once, and the helper does not run. */
export function mockEdits(program: LinkedCode, mocks: Mocks): Map<number, Edit> {
  const edits = new Map<number, Edit>();
  for (const [index, helper] of helperCalls(program)) {
    const result = mocks.get(helper);
    if (result !== undefined) edits.set(index, { instead: loadNumber(0, result) });
  }
  return edits;
}
