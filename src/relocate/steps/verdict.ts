// Follows a result back along the path of a run, to the instruction that chose it.

import { type BasicBlock, lastStep } from "../../insn/blocks";
import { classOf, operationOf } from "../../insn/disassemble";
import { EXIT, effectsOf, FRAME_POINTER, isComparison, register } from "../../insn/effects";
import { type Instruction, LOAD_IMM64 } from "../../insn/instruction";
import { helperOf } from "../../spec/calls";
import * as bpf from "../../uapi/bpf";
import type { Site } from "./instrument";
import { lineAt, type Visit } from "./path";

/** A register, or the negative offset of a place on the stack. */
type Holder = number;

export interface Choice {
  readonly site: Site;
  readonly index: number;
}

/** Where the result is at the start of a block that ran, and how many instructions ran from there on. */
type Ahead = Map<
  BasicBlock,
  { holder: Holder | undefined; value: number | undefined; distance: number }
>;

/** One block on the way back. */
interface Passage {
  readonly position: number;
  readonly site: Site;
  /** It is in another function than the one before. */
  readonly hasMoved: boolean;
  /** Undefined before the value is set. */
  readonly atEnd: Holder | undefined;
  readonly atStart: Holder | undefined;
  /** What the holder has at the start, if that is known. */
  readonly value: number | undefined;
  readonly origin: (Choice & { readonly constant: number | undefined }) | undefined;
}

/** So short a way round is that of an error which cannot happen, such as an array's missing element. */
const BAILING_OUT = 2;
const SLOT_ARGUMENT = 3;
const MOST_RESTARTS = 16;

/**
 * A result that was computed is chosen where it was. Compilers set a constant one early and share
 * one exit, so that is chosen by the last branch whose other side would have given another. A
 * branch that tests a constant only passes on an earlier choice.
 */
export function findChoice(visits: readonly Visit[], result: number): Choice | undefined {
  let [way, choice] = [
    wayBack(visits, visits.length - 1, 0, result),
    undefined as Choice | undefined,
  ];
  for (let restarts = 0; restarts < MOST_RESTARTS; restarts++) {
    const [found, position] = choiceOn(way, visits);
    choice = found ?? choice;
    if (position === undefined) break;
    const { code, dst } = lastStep((visits[position] as Visit).site.block).instruction;
    const origin = originOf(wayBack(visits, position, dst));
    if (origin && found && hasLineOfExit(found, visits.slice(position))) choice = origin;
    if (code & bpf.BPF_X || origin?.constant === undefined) break;
    way = wayBack(visits, position, dst, origin.constant);
  }
  return choice;
}

/** For a branch, also its position among the visits. */
function choiceOn(way: Iterable<Passage>, visits: readonly Visit[]): [Choice?, number?] {
  const ahead: Ahead = new Map();
  let [distance, fallback]: [number, [Choice?, number?]] = [0, []];
  for (const { position, site, hasMoved, atEnd, atStart, value, origin } of way) {
    if (hasMoved) ahead.clear();
    const { index, instruction } = lastStep(site.block);
    const other = site.block.successors.find((it) => it !== visits[position + 1]?.site.block);
    if (other && distance > 0 && isComparison(instruction) && instruction.dst !== atEnd) {
      const weight = weigh(other, atEnd, ahead, distance);
      if (weight === "chooses") return [{ site, index }, position];
      if (weight === "bails out" && !fallback[0]) fallback = [{ site, index }];
    }
    if (origin && origin.constant === undefined) return [origin];
    if (origin && !fallback[0]) fallback = [origin];
    distance += site.block.steps.length;
    ahead.set(site.block, { holder: atStart, value, distance });
  }
  return fallback;
}

function originOf(way: Iterable<Passage>): Passage["origin"] {
  for (const { origin } of way) if (origin) return origin;
  return undefined;
}

/** A compiler gives the function's last line to a branch that only picks the result. What it tests tells more. */
function hasLineOfExit({ site, index }: Choice, rest: readonly Visit[]): boolean {
  const exit = rest.find(
    (it) => it.frame === rest[0]?.frame && lastStep(it.site.block).instruction.code === EXIT,
  );
  const [own, last] = [lineAt(site, index), exit && lineAt(site, lastStep(exit.site.block).index)];
  return own?.line === last?.line && own?.file === last?.file;
}

/** From the end of a visit, through the functions that hand the value on. */
function* wayBack(
  visits: readonly Visit[],
  from: number,
  first: Holder,
  value?: number,
): Generator<Passage> {
  let [holder, expected]: (number | undefined)[] = [first, value];
  let [frame, copier] = [visits[from]?.frame, undefined as Choice | undefined];
  for (let position = from; position >= 0; position--) {
    const { site, frame: own } = visits[position] as Visit;
    const hasMoved = own !== frame;
    const { instruction: last } = lastStep(site.block);
    const isCallee = last.code === EXIT && holder === 0 && own.caller === frame && !own.isCallback;
    // A program that always gives the same verdict was chosen by the one that called it.
    const isTailCaller = holder === undefined && own === frame?.replaced;
    if (hasMoved && own !== frame?.caller && !isCallee && !isTailCaller) continue;
    if (isTailCaller) [holder, expected] = [SLOT_ARGUMENT, undefined];
    const atEnd = holder;
    frame = own;
    let origin: Passage["origin"];
    for (const { index, instruction } of site.block.steps.toReversed()) {
      if (holder === undefined || !writes(instruction, holder)) continue;
      const source = sourceOf(instruction);
      if (source === "changed") expected = undefined;
      else if (typeof source === "number") [holder, copier] = [source, { site, index }];
      else {
        // Another constant was overwritten on the stack, through a pointer.
        const isStale =
          source === "constant" && instruction.imm !== ((expected ?? instruction.imm) | 0);
        const place = isStale && copier ? copier : { site, index };
        [holder, origin] = [
          undefined,
          { ...place, constant: source === "constant" && !isStale ? instruction.imm : undefined },
        ];
      }
    }
    yield { position, site, hasMoved, atEnd, atStart: holder, value: expected, origin };
  }
}

/** What the side of a branch that was not taken would have meant for the result. */
function weigh(
  start: BasicBlock,
  holder: Holder | undefined,
  ahead: Ahead,
  distance: number,
): "chooses" | "bails out" | undefined {
  const reached = new Set([start]);
  for (const block of reached)
    if (!ahead.has(block)) for (const next of block.successors) reached.add(next);
  const aside = [...reached].filter((it) => !ahead.has(it));
  const steps = aside.flatMap((it) => it.steps.map(({ instruction }) => instruction));
  const joins = [...reached].flatMap((it) => ahead.get(it) ?? []);
  const leaves = steps.some((it) => it.code === EXIT || helperOf(it) === "tail_call");
  if (!leaves && !arrivesWithAnother(start, holder, ahead)) return undefined;
  const skipped = distance - Math.max(0, ...joins.map((it) => it.distance));
  const isPassedOn = joins.some((it) => it.holder !== holder) || steps.length <= BAILING_OUT;
  return holder !== undefined && isPassedOn && skipped > steps.length ? "bails out" : "chooses";
}

/** Whether a way from a block comes back to the path with a result that may differ. One that sets the same constant does not. */
function arrivesWithAnother(start: BasicBlock, holder: Holder | undefined, ahead: Ahead): boolean {
  const wanted = new Map([...ahead.values()].map((it) => [`${it.holder} ${it.value}`, it]));
  return [...wanted.values()].some(({ holder: later, value }) => {
    const seen = [new Set<BasicBlock>(), new Set<BasicBlock>()];
    const pending: [BasicBlock, boolean][] = [[start, later === holder]];
    for (const [block, isSame] of pending) {
      const [join, visited] = [ahead.get(block), seen[Number(isSame)] as Set<BasicBlock>];
      if (join && join.holder === later && join.value === value && !isSame) return true;
      if (join || visited.has(block)) continue;
      visited.add(block);
      const last = block.steps.findLast(
        (it) => later !== undefined && writes(it.instruction, later),
      )?.instruction;
      const staysSame = last
        ? sourceOf(last) === "constant" && value !== undefined && last.imm === (value | 0)
        : isSame;
      for (const next of block.successors) pending.push([next, staysSame]);
    }
    return false;
  });
}

function writes(instruction: Instruction, holder: Holder): boolean {
  if (holder >= 0) return (effectsOf(instruction).writes & register(holder)) !== 0;
  const isStore = [bpf.BPF_ST, bpf.BPF_STX].includes(classOf(instruction.code));
  return isStore && instruction.dst === FRAME_POINTER && instruction.offset === holder;
}

function sourceOf({
  code,
  src,
  offset,
}: Instruction): Holder | "constant" | "changed" | "computed" {
  const kind = classOf(code);
  if (code === LOAD_IMM64 || kind === bpf.BPF_ST) return "constant";
  if (kind === bpf.BPF_STX) return src;
  if (kind === bpf.BPF_LDX) return src === FRAME_POINTER ? offset : "computed";
  if (kind !== bpf.BPF_ALU && kind !== bpf.BPF_ALU64) return "computed";
  if (operationOf(code) === bpf.BPF_MOV) return code & bpf.BPF_X ? src : "constant";
  return code & bpf.BPF_X ? "computed" : "changed";
}
