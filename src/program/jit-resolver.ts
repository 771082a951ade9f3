// From an address in compiled code to its program, function and line.

import { ifPossible } from "../base/errors";
import { definedMembers, lastUpTo } from "../base/records";
import { coveringLine } from "../insn/source";
import { objectIds } from "../sys/objects";
import { clockNanoseconds } from "../sys/process";
import { CLOCK_BOOTTIME } from "../uapi/system";
import { type JitedSpan, readJitedSource, readJitedSpans } from "./code";
import { Program } from "./program";

/** A place in a program's source. It has no file and no line if the program was loaded without them. */
export type StepPlace = {
  readonly program: string;
  readonly function?: string | undefined;
  readonly file?: string | undefined;
  readonly line?: number | undefined;
  readonly text?: string | undefined;
};

export interface Location {
  readonly programId: number;
  /** Undefined if the program has gone before its lines were read. */
  place(): StepPlace | undefined;
}

interface KnownProgram {
  readonly id: number;
  readonly spans: readonly JitedSpan[];
  /** The kernel gives an address to another program once this has gone. So it counts only between these times. */
  readonly loadedAt: bigint;
  seenAt: bigint;
  readonly places: Map<bigint, StepPlace | undefined>;
  source?: { name: string; functions: ReturnType<typeof readJitedSource> } | undefined;
}

/** Events wait in their buffers for less than this. */
const REMEMBERED_NS = 60_000_000_000n;

const MOST_KEPT = 200_000;

/** It keeps no program loaded. Times are those of CLOCK_MONOTONIC. */
export class JitResolver {
  private readonly programs = new Map<number, KnownProgram>();
  private live: (JitedSpan & { owner: KnownProgram })[] = [];
  private gone: KnownProgram[] = [];
  private scannedAt = 0n;
  private linesKept = 0;
  private readonly startedAt = process.hrtime.bigint();

  /** Takes note of the programs that are loaded now. */
  scan(): void {
    const now = process.hrtime.bigint();
    const sleptFor = clockNanoseconds(CLOCK_BOOTTIME) - now;
    let hasChanged = false;
    for (const id of objectIds("prog")) {
      const known = this.programs.get(id);
      if (known) known.seenAt = now;
      using program = known ? undefined : ifPossible(() => Program.byId(id));
      if (!program) continue;
      const [spans, loadedAt] = [readJitedSpans(program), program.info().load_time - sleptFor];
      this.programs.set(id, { id, spans, loadedAt, seenAt: now, places: new Map() });
      hasChanged = true;
    }
    const all = [...this.programs.values()];
    for (const it of all) if (it.seenAt + REMEMBERED_NS < now) this.programs.delete(it.id);
    this.gone = all.filter(({ seenAt }) => seenAt < now);
    this.scannedAt = now;
    if (!hasChanged) return;
    this.live = all
      .flatMap((owner) => (owner.seenAt < now ? [] : owner.spans.map((it) => ({ ...it, owner }))))
      .sort((a, b) => Number(a.address - b.address));
  }

  /** Reads a program's lines now, so that they outlast it, unless too many have been read so. */
  keep(id: number): void {
    const known = this.linesKept < MOST_KEPT ? this.programs.get(id) : undefined;
    for (const { lines } of (known && sourceOf(known)?.functions) ?? [])
      this.linesKept += lines.length;
  }

  /** Whether a program has come or gone within `distance` of a time. */
  hasChangedNear(time: bigint, distance: bigint): boolean {
    const isNear = (it: bigint): boolean =>
      it > this.startedAt && it > time - distance && it < time + distance;
    return (
      this.gone.some((it) => isNear(it.seenAt)) || this.live.some((it) => isNear(it.owner.loadedAt))
    );
  }

  /** The program that had an address at a time. Undefined for the kernel's own code, and for a program that was never seen. */
  locate(address: bigint, time: bigint): Location | undefined {
    if (time > this.scannedAt) this.scan();
    const covers = ({ address: start, length }: JitedSpan): boolean =>
      start <= address && address < start + BigInt(length);
    const fits = (it: KnownProgram): boolean =>
      it.loadedAt <= time && time <= it.seenAt && it.spans.some(covers);
    const likely = lastUpTo(this.live, (it) => it.address <= address)?.owner;
    const owner = likely && fits(likely) ? likely : this.gone.find(fits);
    if (!owner) return undefined;
    const place = (): StepPlace | undefined => {
      if (!owner.places.has(address))
        owner.places.set(address, placeIn(owner, owner.spans.findIndex(covers), address));
      return owner.places.get(address);
    };
    return { programId: owner.id, place };
  }
}

function placeIn(known: KnownProgram, span: number, address: bigint): StepPlace | undefined {
  const source = sourceOf(known);
  const { name, lines = [] } = source?.functions[span] ?? {};
  const offset = Number(address - (known.spans[span] as JitedSpan).address);
  const { file, line, text } = lines[coveringLine(lines, offset)] ?? {};
  const inSource = line ? { file, line, text: text?.trim() } : {};
  return source && definedMembers({ program: source.name, function: name }, inSource);
}

function sourceOf(known: KnownProgram): KnownProgram["source"] {
  known.source ??= ifPossible(() => {
    using program = Program.byId(known.id);
    return { name: program.name(), functions: readJitedSource(program) };
  });
  return known.source;
}
