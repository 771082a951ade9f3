import { refersToFunction } from "../../insn/effects";
import { readInstruction } from "../../insn/instruction";
import type { LinkedCode, LinkedFunction } from "../../relocate/plan";
import { framesOf } from "../verifier-log";
import type { StackFrame } from "./types";

/** A function in a chain of calls, and the instruction that calls it or passes it as a callback. */
interface Entry {
  readonly callee: LinkedFunction;
  readonly site: number | undefined;
}

export type ChainFrame = StackFrame & { readonly start: number; readonly site: number | undefined };

/** More than any kernel allows. It also ends a recursion. */
const MOST_FRAMES = 64;

function callsIn({ code, functions }: LinkedCode, { start, end }: LinkedFunction): Entry[] {
  const calls: Entry[] = [];
  for (let site = start; site < end; site++) {
    const instruction = readInstruction(code, site);
    if (!refersToFunction(instruction)) continue;
    const callee = functions.find((it) => it.start === site + 1 + instruction.imm);
    if (callee) calls.push({ callee, site });
  }
  return calls;
}

/** The fewest calls that lead from the program to the function that starts at `start`. */
export function callsLeadingTo(program: LinkedCode, start: number): number[] {
  const chains = new Map(program.functions.slice(0, 1).map((it) => [it, [] as number[]]));
  for (const [caller, sites] of chains) {
    if (caller.start === start) return sites;
    for (const { callee, site } of callsIn(program, caller)) {
      if (!chains.has(callee)) chains.set(callee, [...sites, site as number]);
    }
  }
  return [];
}

/**
 * The chain of at most `most` functions that takes most stack. Undefined if the log does not tell:
 * the kernel leaves out functions that it found dead, and older ones do not say which.
 */
export function deepestChain(
  program: LinkedCode,
  log: string,
  most = MOST_FRAMES,
): ChainFrame[] | undefined {
  const { functions } = program;
  const frames = framesOf(log);
  const isComplete = frames.length === functions.length;
  const bytesOf = (it: LinkedFunction): number => {
    const number = functions.indexOf(it);
    const frame =
      isComplete || number === 0 ? frames[number] : frames.find(({ name }) => name === it.name);
    return frame?.bytes ?? 0;
  };
  const isKnown = isComplete || frames.length === 1 || frames[0]?.name !== undefined;
  if (!functions[0] || !isKnown) return undefined;

  const calls = new Map(functions.map((it) => [it, callsIn(program, it)]));
  const known = new Map<string, ChainFrame[]>();
  const from = ({ callee, site }: Entry, room: number): ChainFrame[] => {
    const key = `${callee.start} ${room}`;
    let below = known.get(key);
    if (!below) {
      const chains = room > 1 ? (calls.get(callee) ?? []).map((it) => from(it, room - 1)) : [];
      below = chains.reduce((best, it) => (stackBytes(it) > stackBytes(best) ? it : best), []);
      known.set(key, below);
    }
    return [{ function: callee.name, bytes: bytesOf(callee), start: callee.start, site }, ...below];
  };
  return from({ callee: functions[0], site: undefined }, Math.min(most, MOST_FRAMES));
}

export function stackBytes(frames: readonly { bytes: number }[]): number {
  return frames.reduce((sum, { bytes }) => sum + bytes, 0);
}
