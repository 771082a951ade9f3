// Follows maps, sizes and pointers through an object's code, to the calls that send records.

import { isDeepStrictEqual } from "node:util";
import { DataFlow, LostTrack, narrowing, unlessLost } from "../insn/data-flow";
import { classOf } from "../insn/disassemble";
import { EXIT, effectsOf, FRAME_POINTER, numbersOf } from "../insn/effects";
import { CALL, type Instruction } from "../insn/instruction";
import * as bpf from "../uapi/bpf";
import { functionsOf, helperCalls, helperOf } from "./calls";
import {
  ARGUMENTS,
  argumentsIn,
  computed,
  constantsAt,
  type Fact,
  forgetFrom,
  type RecordConstant,
  type RecordSource,
  type State,
  store,
  union,
} from "./record-flow";
import type { FunctionSpec, ObjectSpec } from "./types";

/** The registers of the arguments, by helper. An iterator has no map, and a reservation no data. */
const OUTPUTS: Readonly<Record<string, { map?: number; data?: number; size: number }>> = {
  perf_event_output: { map: 2, data: 4, size: 5 },
  skb_output: { map: 2, data: 4, size: 5 },
  xdp_output: { map: 2, data: 4, size: 5 },
  ringbuf_output: { map: 1, data: 2, size: 3 },
  ringbuf_reserve: { map: 1, size: 2 },
  ringbuf_reserve_dynptr: { map: 1, size: 2 },
  seq_write: { data: 2, size: 3 },
};

/** One way in which a program sends a record. What the code does not show is undefined. */
export interface BufferWrite {
  readonly program: string;
  /** An index into the object's maps. */
  readonly map: number | "iterator" | undefined;
  readonly size: number | undefined;
  readonly source: RecordSource | undefined;
  readonly constants: readonly RecordConstant[];
  /** Where on the stack the dynptr lies that gets the record. */
  readonly dynptr?: number | undefined;
  /** The call, and those that lead to it from the program. */
  readonly calls: readonly Call[];
}

export type Call = { readonly within: FunctionSpec; readonly index: number };

const MOST_FRAMES = 8;

export function isBufferOutput(helper: string): boolean {
  return OUTPUTS[helper]?.map !== undefined;
}

const known = new WeakMap<FunctionSpec, BufferWrite[]>();

export function bufferWrites(
  spec: ObjectSpec,
  programs: readonly FunctionSpec[] = spec.programs,
): BufferWrite[] {
  return programs.flatMap((program) => {
    const writes = known.get(program) ?? writesOf(spec, program);
    known.set(program, writes);
    return writes;
  });
}

function writesOf(spec: ObjectSpec, program: FunctionSpec): BufferWrite[] {
  const sends = (it: FunctionSpec): boolean => helperCalls(it).some(([, name]) => OUTPUTS[name]);
  if (!functionsOf(spec, program).some(sends)) return [];
  const tracker = new Tracker(spec, program.name);
  const isFollowed = unlessLost(() => [tracker.follow(program, new Map(), [])]);
  const unknown = { map: undefined, size: undefined, source: undefined, constants: [], calls: [] };
  if (!isFollowed) return [{ program: program.name, ...unknown }];
  return [...tracker.writes].flatMap(([key, all]) =>
    all.map((it) => ({ ...it, constants: tracker.submitted.get(key) ?? it.constants })),
  );
}

class Tracker {
  /** By call. A later visit knows of more paths, and replaces what an earlier one found. */
  readonly writes = new Map<string, BufferWrite[]>();
  /** The constants of the records that each call has reserved. */
  readonly submitted = new Map<string, RecordConstant[]>();
  private readonly sites: string[] = [];
  private readonly results = new Map<string, readonly Fact[] | undefined>();

  constructor(
    private readonly spec: ObjectSpec,
    private readonly program: string,
  ) {}

  /** Goes through one function, and gives what it may return. */
  follow(within: FunctionSpec, args: State, outer: readonly Call[]): readonly Fact[] | undefined {
    const visit = JSON.stringify([within.name, ...args]);
    if (this.results.has(visit)) return this.results.get(visit);
    if (outer.length > MOST_FRAMES) throw new LostTrack();
    const references = new Map(within.references.map((it) => [it.index, it]));
    let result: readonly Fact[] | undefined = [];
    const step = (instruction: Instruction, index: number, state: State): void => {
      const { code, dst, src, offset } = instruction;
      const calls = (): Call[] => [{ within, index }, ...outer];
      const reference = references.get(index);
      let written: readonly Fact[] | undefined;
      if (reference && "subprogram" in reference) {
        const callee = this.spec.subprograms[reference.subprogram] as FunctionSpec;
        written = this.follow(callee, code === CALL ? argumentsIn(state) : new Map(), calls());
        for (const register of ARGUMENTS) forgetFrom(state, state.get(register));
      } else if (reference?.kind === "map") written = [{ is: "map", map: reference.map }];
      else if (reference?.kind === "data")
        written = [{ is: "value", map: reference.map, offset: reference.offset }];
      else if (code === CALL)
        written = this.call(helperOf(instruction) ?? "", state, calls(), visit);
      else if (code === EXIT) result = union(result, state.get(0));
      else if (classOf(code) === bpf.BPF_LDX)
        written = src === FRAME_POINTER ? state.get(offset) : undefined;
      else if (classOf(code) === bpf.BPF_ST || classOf(code) === bpf.BPF_STX)
        store(instruction, state);
      else written = computed(instruction, state.get(dst), state.get(src));
      const { writes, clobbers = 0 } = effectsOf(instruction);
      for (const register of writes | clobbers ? numbersOf(writes | clobbers) : [])
        state.delete(register);
      if (written && writes) state.set(Math.log2(writes), written);
    };
    const start: State = new Map([...args, [FRAME_POINTER, [{ is: "stack", offset: 0 }]]]);
    new DataFlow(within.code).follow(0, start, { step, merge: narrowing(union) });
    this.results.set(visit, result);
    return result;
  }

  private call(helper: string, state: State, calls: Call[], visit: string): Fact[] | undefined {
    if (helper === "map_lookup_elem")
      return state
        .get(1)
        ?.flatMap((it) => (it.is === "map" ? { is: "value", map: it.map, offset: 0 } : []));
    if (helper === "ringbuf_submit") this.submit(state);
    const output = OUTPUTS[helper];
    if (!output) {
      const [length, other] = state.get(2) ?? [];
      forgetFrom(
        state,
        state.get(1),
        length?.is === "constant" && !other ? length.offset : undefined,
      );
      if (!helper.startsWith("map_"))
        for (const register of [2, 3]) forgetFrom(state, state.get(register));
      return undefined;
    }
    const key = `${visit} ${calls[0]?.index}`;
    if (!this.sites.includes(key)) this.sites.push(key);
    const reserved: RecordSource = { is: "reserved", offset: 0, site: this.sites.indexOf(key) };
    const facts = (register = -1): readonly (Fact | undefined)[] =>
      state.get(register) ?? [undefined];
    const maps = facts(output.map).map((it) => (it?.is === "map" ? it.map : undefined));
    const sizes = facts(output.size).map((it) => (it?.is === "constant" ? it.offset : undefined));
    const sources = output.data
      ? facts(output.data).filter((it) => it?.is !== "constant")
      : [reserved];
    // Where paths have met, nothing tells which size goes with which bytes.
    const source =
      sources.length === 1 && sources[0]?.is !== "map"
        ? (sources[0] as RecordSource | undefined)
        : undefined;
    const constants = output.data && source ? constantsAt(state, source) : [];
    const [place, other] = helper === "ringbuf_reserve_dynptr" ? facts(4) : [];
    const dynptr = place?.is === "stack" && place.offset < 0 && !other ? place.offset : undefined;
    const { program } = this;
    this.writes.set(
      key,
      (output.map ? maps : (["iterator"] as const)).flatMap((map) =>
        sizes.map((size) => ({ program, map, size, source, constants, dynptr, calls })),
      ),
    );
    if (helper !== "ringbuf_reserve") return undefined;
    forgetFrom(state, [reserved]);
    return [reserved];
  }

  /** Only now has a reserved record its constants. If it has several ways out, they must agree. */
  private submit(state: State): void {
    for (const source of state.get(1) ?? []) {
      if (source.is !== "reserved") continue;
      const [key, now] = [this.sites[source.site] as string, constantsAt(state, source)];
      const before = this.submitted.get(key) ?? now;
      const constants = before.filter((it) => now.some((same) => isDeepStrictEqual(same, it)));
      this.submitted.set(key, constants);
    }
  }
}
