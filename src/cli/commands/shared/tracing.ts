// What the commands that observe other programs have in common.

import type { JsonRecord } from "../../../text";
import type { TraceChange, TracedProgram } from "../../../trace";
import { ownKeyword, u32, word } from "../../grammar/combinators";
import type { Output } from "../../output/output";

/** The mark after a program whose verdict may be that of another. */
export const TAIL_CALL_MARK = "+tail";

export const AUTHOR_KEYWORDS = {
  pid: ownKeyword(u32("N", "PID"), "Only this process, with all its threads."),
  pod: ownKeyword(word("NAME"), "Only the processes of a pod, by its name, NAMESPACE/NAME or UID."),
};

export function programText({ name, id, makesTailCalls }: TracedProgram): string {
  if (id === 0) return name;
  return `${name || "-"}(${id})${makesTailCalls ? TAIL_CALL_MARK : ""}`;
}

export function programMembers({ id, name, makesTailCalls }: TracedProgram): JsonRecord {
  return { prog_id: id, name, tail_calls: makesTailCalls };
}

export function endpoint(
  address: string | undefined,
  port: number | undefined,
): string | undefined {
  if (address === undefined || port === undefined) return address;
  return address.includes(":") ? `[${address}]:${port}` : `${address}:${port}`;
}

/** The options by which a trace speaks while it runs. */
export function listeners(out: Output): {
  onChange(change: TraceChange): void;
  onGuess(sentence: string): void;
} {
  return {
    onChange({ added, untraced }) {
      for (const line of untraced) out.warn(line);
      if (added.length > 0)
        out.warn(
          `now also tracing ${added.map(programText).join(", ")}; runs before this line were not seen`,
        );
    },
    onGuess: (sentence) => out.guessed(sentence),
  };
}

export function announce(
  { programs, untraced }: { programs: TracedProgram[]; untraced: string[] },
  out: Output,
): void {
  for (const line of untraced) out.warn(line);
  const tails = programs.some(({ makesTailCalls }) => makesTailCalls)
    ? `; those marked ${TAIL_CALL_MARK} make tail calls, and get the verdict of the last`
    : "";
  out.note(`tracing ${programs.length} program${programs.length === 1 ? "" : "s"}${tails}`);
}
