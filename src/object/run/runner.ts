import { FormatError, ifPossible, TsbpfError, within } from "../../base/errors";
import { Warnings } from "../../base/warnings";
import type { Btf } from "../../btf/btf";
import { kernelBtf } from "../../host/btf/kernel";
import type { BpfMap } from "../../map/map";
import type { CapturedPacket } from "../../packet/capture";
import type { TypedRunOptions, TypedRunResult } from "../../program/context";
import type { Program } from "../../program/program";
import { type PacketOutcome, type ReplayOptions, replayPackets } from "../../program/replay";
import { MapReadings } from "../../query/steps";
import { edited } from "../../relocate/edit";
import { choosePrograms } from "../../relocate/relocate";
import { type Mocks, mockEdits } from "../../relocate/steps/mock";
import { functionsOf, helperCalls } from "../../spec/calls";
import { sectionMeaning } from "../../spec/sections";
import type { ObjectSpec, ProgramSpec } from "../../spec/types";
import { Resources } from "../../sys/resources";
import type { RunOptions, RunResult } from "../../sys/test-run";
import { someOf } from "../../text/printable";
import { BPF_MAP_TYPE_PROG_ARRAY, bpf_func_id_names } from "../../uapi/bpf";
import type { SomeBindings } from "../bindings";
import { VerifierError } from "../errors";
import { type LoadedObject, loadObject } from "../load/load";
import type { ResolvedOptions } from "../load/options";
import type { BpfObject, LoadOptions } from "../object";
import { Instance } from "../object";
import { copyOf, fillFrom } from "./copies";
import { type RunPath, StepLog } from "./step-log";

export interface RunnerOptions extends Omit<LoadOptions, "pinRoot" | "coverage" | "transaction"> {
  /** The program to run. It may be left out if only one is in no program array. */
  readonly entry?: string | undefined;
  /** Each run gives its steps. */
  readonly explain?: boolean | undefined;
  /** Results by the names of helpers, such as `bpf_ktime_get_ns`. Those helpers do not run. */
  readonly mock?: Readonly<Record<string, number | bigint>> | undefined;
  /** Hears of the formats of keys and values that only names suggest. */
  onGuess?(sentence: string): void;
}

/**
 * A private load of an object, for test runs. It pins nothing and shares nothing: of the `maps` that
 * it is given, the programs get copies.
 * @throws FormatError if `entry` or `mock` names what the object lacks.
 * @throws VerifierError and the other errors of `BpfObject.load`.
 * @kernel Linux 5.8
 */
export class ObjectRunner implements Disposable {
  /** For the maps and variables that the runs use. */
  readonly instance: Instance;
  /** The one that `run` runs. */
  readonly program: Program;
  private readonly resources: Resources;
  private readonly log: StepLog | undefined;
  private readonly maps: MapReadings;

  constructor(object: BpfObject<SomeBindings>, options: RunnerOptions = {}) {
    const { spec } = object.configure(options);
    const warnings = new Warnings(options.onWarning);
    for (const warning of spec.warnings) warnings.add(warning);
    const [entry, mocks] = [entryOf(spec, options), mocksOf(spec, options.mock)];
    using resources = new Resources();
    const [copies, others] = [new Map<string, BpfMap>(), new Map<string, BpfMap>()];
    for (const [name, live] of Object.entries(options.maps ?? {})) {
      if (!spec.maps.some((it) => it.name === name))
        throw new FormatError(`the object has no map '${name}'`);
      const copy = live && within(`can't copy map '${name}'`, () => copyOf(live, resources));
      if (live) (copy ? copies : others).set(name, copy ?? live);
    }
    const only = options.only ?? reachable(spec, entry, options.type);
    const loading = {
      ...options,
      only,
      maps: copies,
      pinRoot: false,
      onWarning: warnings.add,
    } as const;
    const { loaded, log } = loadEdited(sizedLike(spec, copies), loading, mocks, options.explain);
    this.log = resources.add(log);
    this.instance = resources.add(new Instance(object, loaded, warnings.all));
    for (const [name, live] of others)
      for (const it of fillFrom(live, name, loaded)) warnings.add(it);
    this.program = this.instance.program(entry);
    this.maps = new MapReadings(options.onGuess);
    for (const { map, spec } of log ? loaded.maps : []) this.maps.add(map, spec.name);
    this.resources = resources.move();
  }

  /** As `Program.run`. With `explain`, the result has the steps, and `repeat` is refused. */
  run(options?: RunOptions): RunResult & Partial<RunPath>;
  /** The same with the context by the names of its members. */
  run(options: TypedRunOptions): TypedRunResult & Partial<RunPath>;
  /** For a context that may be of either form. */
  run(
    options: Omit<RunOptions, "context"> & { readonly context: object | undefined },
  ): (RunResult | TypedRunResult) & Partial<RunPath>;
  run(
    options: Omit<RunOptions, "context"> & { readonly context?: object | undefined } = {},
  ): (RunResult | TypedRunResult) & Partial<RunPath> {
    this.prepare(options.repeat);
    const result = this.program.run({ context: undefined, ...options });
    return { ...result, ...this.log?.explain(result.retval, this.maps) };
  }

  /** As `replayPackets`, with the steps of each packet. */
  *replay(
    packets: Iterable<CapturedPacket>,
    options: ReplayOptions = {},
  ): Generator<PacketOutcome & Partial<RunPath>> {
    this.prepare(options.repeat);
    for (const it of replayPackets(this.program, packets, options)) {
      yield it.retval === undefined ? it : { ...it, ...this.log?.explain(it.retval, this.maps) };
      this.log?.clear();
    }
  }

  private prepare(repeat = 0): void {
    if (this.log && repeat > 1)
      throw new TsbpfError("'explain' shows one run, so it takes no 'repeat'");
    this.log?.clear();
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }
}

/** The size of a copy is no cause for a warning. */
function sizedLike(spec: ObjectSpec, copies: ReadonlyMap<string, BpfMap>): ObjectSpec {
  const maps = spec.maps.map((it) => ({
    ...it,
    maxEntries: copies.get(it.name)?.info().max_entries ?? it.maxEntries,
  }));
  return { ...spec, maps };
}

/** Reading keys takes a helper and room on the stack. A program that has neither still has its lines. */
function loadEdited(
  spec: ObjectSpec,
  options: ResolvedOptions,
  mocks: Mocks,
  explain = false,
): { loaded: LoadedObject; log: StepLog | undefined } {
  let isEdited = false;
  const attempt = (kernel: Btf | undefined): ReturnType<typeof loadEdited> => {
    using owner = new Resources();
    const log = explain ? owner.add(new StepLog(kernel)) : undefined;
    const edit: ResolvedOptions["edit"] = (program) => {
      const edits = mockEdits(program, mocks);
      within(`can't explain program '${program.spec.name}'`, () =>
        log?.sites.addEdits(program, spec.btf, edits),
      );
      const addition = [log && "the code that logs its steps", mocks.size > 0 && "its mocks"];
      const changed = {
        ...edited(program, edits),
        addition: addition.filter(Boolean).join(" and "),
      };
      isEdited = true;
      return { program: changed, ownMap: log?.map.fd };
    };
    const loaded = loadObject(spec, { ...options, edit: log || mocks.size > 0 ? edit : undefined });
    owner.move();
    return { loaded, log };
  };
  const kernel = explain ? ifPossible(kernelBtf) : undefined;
  let why = "this kernel has no BTF";
  try {
    if (kernel || !explain) return attempt(kernel);
  } catch (error) {
    if (!kernel || !isEdited || !(error instanceof VerifierError || error instanceof FormatError))
      throw error;
    why = /GPL/.test(error.message) ? "reading them takes a GPL-compatible license" : error.message;
  }
  const result = attempt(undefined);
  options.onWarning?.(`the steps have no maps, keys and values: ${why}`);
  return result;
}

function entryOf(spec: ObjectSpec, { entry, only }: RunnerOptions): string {
  const names = (entry && !only ? spec.programs : choosePrograms(spec, only)).map(
    ({ name }) => name,
  );
  const called = new Set(spec.maps.flatMap(({ slots }) => [...(slots?.values() ?? [])]));
  const [first, second] = names.filter((it) =>
    entry === undefined ? !called.has(it) : it === entry,
  );
  if (first !== undefined && second === undefined) return first;
  const problem = entry === undefined ? "say with 'entry' which to run" : `there is no '${entry}'`;
  throw new FormatError(`the object's programs are ${someOf(names) || "none"}; ${problem}`);
}

/** A tail call reaches only programs of its own type. */
function reachable(spec: ObjectSpec, entry: string, type: string | undefined): string[] {
  const typeOf = (it?: ProgramSpec): unknown =>
    sectionMeaning(type ?? it?.typeSection ?? it?.section ?? "")?.type;
  const first = spec.programs.find(({ name }) => name === entry);
  const mayCall = spec.maps.some((it) => it.type === BPF_MAP_TYPE_PROG_ARRAY);
  return spec.programs
    .filter((it) => it === first || (mayCall && it.autoload && typeOf(it) === typeOf(first)))
    .map(({ name }) => name);
}

function mocksOf(spec: ObjectSpec, given: RunnerOptions["mock"] = {}): Mocks {
  const functions = spec.programs.flatMap((it) => functionsOf(spec, it));
  const called = new Set(functions.flatMap((it) => helperCalls(it).map(([, name]) => name)));
  return new Map(
    Object.entries(given).map(([name, value]) => {
      const helper = name.replace(/^bpf_/, "");
      const refuse = (why: string) => new FormatError(`can't mock ${name}: ${why}`);
      if (!bpf_func_id_names.includes(helper)) throw refuse("there is no such helper");
      if (!called.has(helper))
        throw refuse(`the object calls only ${someOf([...called].sort(), 30) || "no helper"}`);
      const fits =
        typeof value === "bigint"
          ? value >= -(2n ** 63n) && value < 2n ** 64n
          : Number.isSafeInteger(value);
      if (!fits) throw refuse(`${value} is no integer of 64 bits`);
      return [helper, BigInt(value)];
    }),
  );
}
