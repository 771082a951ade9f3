import { TsbpfError, unlessErrno } from "../base/errors";
import { Program } from "../program/program";
import { mayMakeTailCalls } from "../program/trampoline";
import { ENOENT } from "../uapi/errno";
import type { TraceChange, TracedProgram } from "./looks";
import { Observer, type ObserverCode, ObserverSet, TracingForbidden } from "./observer";

/** A program that is to be observed. `code` gives undefined for one that turns out to need no observer. */
export interface Wanted {
  readonly name: string;
  code(program: Program): ObserverCode | undefined;
}

/** Keeps an observer on each of a changing set of programs. */
export class ProgramObservers extends ObserverSet<number> {
  /** Every program that has been observed. */
  readonly programs = new Map<number, TracedProgram>();
  /** The kernel has permitted no observer at all. */
  isForbidden = false;
  private readonly refused = new Set<number>();

  update(wanted: ReadonlyMap<number, Wanted>): TraceChange {
    this.keepOnly((id) => wanted.has(id));
    const [added, untraced] = [[] as TracedProgram[], [] as string[]];
    for (const [id, { name, code }] of wanted) {
      if (this.has(id) || this.refused.has(id)) continue;
      try {
        using program = unlessErrno([ENOENT], () => Program.byId(id));
        const own = program && code(program);
        if (!own) {
          this.refused.add(id);
          continue;
        }
        this.set(id, Observer.onProgram(program, own));
        // A look lists programs before hooks, and so has no name for one that came in between.
        const traced = {
          id,
          name: name || program.name(),
          makesTailCalls: mayMakeTailCalls(program),
        };
        this.programs.set(id, traced);
        added.push(traced);
      } catch (error) {
        if (!(error instanceof TsbpfError)) throw error;
        this.refused.add(id);
        this.isForbidden ||= error instanceof TracingForbidden;
        untraced.push(untracedText(name, id, error.message));
      }
    }
    return { added, untraced };
  }
}

export function untracedText(name: string, id: number, why: string): string {
  return `${name} (id ${id}) cannot be traced: ${why}`;
}
