import { FormatError, ifPossible, TsbpfError } from "../base/errors";
import { Warnings } from "../base/warnings";
import type { Btf } from "../btf/btf";
import { guessesAt, humanCodec, type ValuePlace } from "../btf/readable/places";
import { findType, type TypeFile } from "../btf/type-file";
import type { TypeId } from "../btf/types";
import { type Codec, decodeWhole, plainCodec, recordDecoder } from "../btf/value/codec";
import type { Value } from "../btf/value/decode";
import { type Shape, shapeOf } from "../btf/value/shape";
import { inTransaction, type PinOptions, pinFileName } from "../host/bpffs/pin-transaction";
import { Host } from "../host/host";
import { attach, type LinkSet } from "../link/attach";
import type { AttachOptions } from "../link/attach-context";
import { sectionTarget } from "../link/section";
import { registerStructOps, unregisterStructOps } from "../link/struct-ops";
import type { LinkTarget } from "../link/targets";
import { PerfBufferReader } from "../map/events/perf-buffer";
import { RingBufferReader } from "../map/events/ring-buffer";
import type { BpfMap } from "../map/map";
import type { Patch } from "../map/typed";
import { TypedMap } from "../map/typed";
import type { Program } from "../program/program";
import { holdsPrograms, isKeptByOthers } from "../program/program-arrays";
import { choosePrograms } from "../relocate/relocate";
import {
  findGlobal,
  type GlobalVariable,
  globalVariables,
  type MapSizes,
  withGlobal,
  withKernelTarget,
  withLicense,
  withSizes,
} from "../spec/configure";
import { type ParseOptions, parseObject } from "../spec/object";
import type { ObjectSpec } from "../spec/types";
import { Resources } from "../sys/resources";
import { BPF_MAP_TYPE_PERF_EVENT_ARRAY, BPF_TRACE_ITER, bpf_attach_type_names } from "../uapi/bpf";
import type {
  AnyBindings,
  Bindings,
  HumanBindings,
  KeyOf,
  NameIn,
  PlainBindings,
  SomeBindings,
  ValueOf,
} from "./bindings";
import { decodeEvents, type EventOptions, type EventRecord } from "./events";
import { variableReader, writeVariable } from "./globals";
import { type LoadedObject, readObjectFile } from "./load/load";
import type { LoaderOptions } from "./load/options";
import { loadWithSharedMaps } from "./load/shared-maps";
import { type ProgramPinOptions, pinLoadedMaps, pinLoadedProgram } from "./pin";
import {
  registerLoadedStructOps,
  type StructOpsOptions,
  type StructOpsRegistration,
} from "./struct-ops";
import { type MapSummary, type ProgramSummary, summarizeMap, summarizeProgram } from "./summary";
import { type Verdict, type VerifyOptions, verifyProgram } from "./verify";

export interface ReadOptions extends ParseOptions {
  /** Where the types of events are looked for first, as when linking has dropped the object's DWARF. */
  readonly types?: TypeFile | undefined;
}

/** How an object's values are read. */
type Reading = Pick<ReadOptions, "types"> & { readonly human?: boolean | undefined };

/** What can be changed in an object before it is loaded. */
export interface ObjectSettings<B extends Bindings = AnyBindings, Human extends boolean = false> {
  /** The values that global variables start with, `const volatile` ones included. */
  readonly globals?: { readonly [N in keyof B["globals"]]?: Patch<B["globals"][N]> };
  /** Globals, maps and events take and give what `--human` does: addresses as text, and a `__be16` as its true value. */
  readonly human?: Human | undefined;
  /** The license of an object that has no `license` section, as aya's often have not. */
  readonly license?: string | undefined;
  /** Another `max_entries` for some maps, or other sizes. */
  readonly resize?: { readonly [N in keyof B["maps"]]?: number | MapSizes };
  /** The kernel function for its fentry, fexit and fmod_ret programs, in place of their sections'. */
  readonly kernelTarget?: string | undefined;
}

export interface LoadOptions<B extends Bindings = AnyBindings, Human extends boolean = false>
  extends ObjectSettings<B, Human>,
    LoaderOptions,
    PinOptions {
  /** Existing maps to use in place of the object's. They stay the caller's to dispose of. */
  readonly maps?: { readonly [N in keyof B["maps"]]?: BpfMap };
  /** The programs to load, those in `?` sections included. The default is all the others. */
  readonly only?: readonly B["programs"][];
}

/**
 * A compiled BPF object. Reading one needs no privilege; it can be loaded any number of times.
 * @throws FormatError for a malformed object, a name that it lacks, or a value that does not fit
 * its type.
 * @kernel none, but for `load` and `verify`
 * @example
 * import { BpfObject } from "tsbpf";
 *
 * const object = BpfObject.read("demo.bpf.o");
 * using bpf = object.load({ only: ["count_packets"] });
 * console.log(bpf.programs.map(({ name }) => name)); // [ 'count_packets' ]
 */
export class BpfObject<B extends Bindings = AnyBindings> {
  /** @internal */
  readonly spec: ObjectSpec;

  private readonly reading: Reading;

  /** @internal */
  constructor(spec: ObjectSpec, reading: Reading = {}) {
    this.spec = spec;
    this.reading = reading;
  }

  /**
   * Reads an object file.
   * @throws SystemError if the file cannot be read.
   * @throws FormatError if it is no valid BPF object.
   */
  static read<B extends Bindings = AnyBindings>(path: string, options?: ReadOptions): BpfObject<B> {
    return new BpfObject(readObjectFile(path, options), { types: options?.types });
  }

  /** The same for bytes in memory, which must not change afterwards. */
  static from<B extends Bindings = AnyBindings>(
    bytes: Uint8Array,
    options?: ReadOptions,
  ): BpfObject<B> {
    return new BpfObject(parseObject(bytes, options), { types: options?.types });
  }

  /** Undefined if it was compiled without `-g`. */
  get btf(): Btf | undefined {
    return this.spec.btf;
  }

  get programs(): ProgramSummary[] {
    return this.spec.programs.map(summarizeProgram);
  }

  get maps(): MapSummary[] {
    return this.spec.maps.map(summarizeMap);
  }

  /** The names of its global variables. */
  get globals(): string[] {
    return globalVariables(this.spec).map(({ name }) => name);
  }

  /** A function that turns bytes into a value of one of the object's types. */
  decoder<N extends NameIn<B["types"]>>(type: N): (bytes: Uint8Array) => B["types"][N] {
    const codec = this.codec(shapeOf(...this.namedType(type)), { role: "event" });
    return (bytes) => decodeWhole(codec, bytes) as B["types"][N];
  }

  /** @internal */
  get isHuman(): boolean {
    return this.reading.human === true;
  }

  /** @internal */
  codec(shape: Shape, place: ValuePlace): Codec {
    return this.isHuman ? humanCodec(shape, place) : plainCodec(shape);
  }

  /** @internal */
  namedType(type: string): [Btf, TypeId] {
    const { types } = this.reading;
    const found = (types && findType(types.sources, type)) ?? findType(this.spec, type);
    if (found) return [found.btf, found.typeId];
    throw new FormatError(
      `the object's BTF has no type '${type}', nor has its DWARF; a global variable that points to the type puts it there`,
    );
  }

  /** A copy of the object with other starting values or sizes. */
  configure(
    settings: ObjectSettings<HumanBindings<B>, true> & { readonly human: true },
  ): BpfObject<HumanBindings<B>>;
  configure(
    settings: ObjectSettings<PlainBindings<B>> & { readonly human: false },
  ): BpfObject<PlainBindings<B>>;
  configure(settings: ObjectSettings<B>): BpfObject<B>;
  configure(
    settings: ObjectSettings<B | HumanBindings<B>, boolean> & {
      readonly human: boolean | undefined;
    },
  ): BpfObject<B | HumanBindings<B>>;
  configure(settings: ObjectSettings<Bindings, boolean>): BpfObject<SomeBindings> {
    const { globals, human = this.isHuman, resize, license, kernelTarget } = settings;
    let spec = license === undefined ? this.spec : withLicense(this.spec, license);
    for (const [name, value] of given(globals)) spec = withGlobal(spec, name, value, human);
    for (const [name, sizes] of given<number | MapSizes>(resize)) {
      spec = withSizes(spec, name, typeof sizes === "number" ? { maxEntries: sizes } : sizes);
    }
    if (kernelTarget !== undefined) spec = withKernelTarget(spec, kernelTarget);
    return new BpfObject<B>(spec, { ...this.reading, human });
  }

  /**
   * Puts the object into the kernel, whole or not at all. Maps that ask to be pinned by name are
   * pinned, or shared with whoever pinned them first, even at the same moment.
   * @throws VerifierError if the kernel refuses a program, and LoadError if a map or the BTF.
   * @throws RelocationError if the object needs something that this kernel lacks.
   * @throws SystemError if a map cannot be pinned by name.
   * @kernel Linux 5.2, or the newest that a feature of the object needs
   */
  load(
    options: LoadOptions<HumanBindings<B>, true> & { readonly human: true },
  ): Instance<HumanBindings<B>>;
  load(
    options: LoadOptions<PlainBindings<B>> & { readonly human: false },
  ): Instance<PlainBindings<B>>;
  load(options?: LoadOptions<B>): Instance<B>;
  load(
    options: LoadOptions<B | HumanBindings<B>, boolean> & { readonly human: boolean | undefined },
  ): Instance<B | HumanBindings<B>>;
  load(options: LoadOptions<Bindings, boolean> = {}): Instance<SomeBindings> {
    const { spec, reading } = this.configure(options as ObjectSettings<B>);
    const { all: warnings, add: onWarning } = new Warnings(options.onWarning);
    for (const warning of spec.warnings) onWarning(warning);
    const resolved = { ...options, onWarning, maps: new Map(given<BpfMap>(options.maps)) };
    return new Instance<B>(
      reading.human === this.isHuman ? this : new BpfObject(this.spec, reading),
      inTransaction(options, (pins) => loadWithSharedMaps(spec, resolved, pins)),
      warnings,
      onWarning,
    );
  }

  /**
   * Takes each program through the verifier by itself, those in `?` sections too. It leaves nothing
   * behind.
   * @throws RelocationError if `only` names no program. A refusal is a verdict, not an error.
   * @kernel Linux 5.2
   */
  verify(options: LoadOptions<B> & VerifyOptions = {}): Verdict[] {
    const { spec } = this.configure(options);
    for (const warning of spec.warnings) options.onWarning?.(warning);
    using host = new Host(options.host);
    const resolved = { ...options, host, maps: new Map(given<BpfMap>(options.maps)) };
    const programs = options.only ? choosePrograms(spec, options.only) : spec.programs;
    return programs.map((program) => verifyProgram(spec, program, resolved));
  }
}

function given<T>(values: object = {}): [string, T][] {
  return Object.entries(values).filter(([, value]) => value !== undefined);
}

/**
 * A loaded object. It owns its programs, maps, links and event readers: disposal closes them all,
 * and what is not pinned then leaves the kernel.
 * @throws LoadError for the name of a program or map that was not loaded.
 * @throws FormatError for an unknown global or type, or a value that does not fit.
 * @throws SystemError if the kernel refuses, with an `explanation` where the reason can be found.
 * @throws TsbpfError if a pin's path is taken or is not in a bpffs.
 * @kernel that of `BpfObject.load`; that of `attach` for links, and Linux 5.6 for struct_ops
 * @example
 * import { BpfObject } from "tsbpf";
 *
 * using bpf = BpfObject.read("syscall-events.bpf.o").load({ globals: { target_pid: process.pid } });
 * bpf.setGlobal("calls", 41);
 * console.log(bpf.getGlobal("calls")); // 41n
 * bpf.attachAll();
 */
export class Instance<B extends Bindings = AnyBindings> implements Disposable {
  private readonly resources = new Resources();
  private readonly examined = new Set<string>();
  private readonly globalReaders = new Map<string, () => unknown>();

  /** @internal */
  constructor(
    /** The object that was loaded. */
    readonly object: BpfObject<B>,
    private readonly loaded: LoadedObject,
    /** Why it may not do what its source says, and what `human` has guessed of all that was used so far. */
    readonly warnings: readonly string[],
    private readonly warn?: (message: string) => void,
  ) {
    this.resources.add(loaded);
  }

  /** The programs that were loaded, in the object's order. */
  get programs(): ProgramSummary[] {
    return this.loaded.programs.map(({ spec }) => summarizeProgram(spec));
  }

  /** A loaded program. Like every handle that it lends, the instance owns it. */
  program(name: B["programs"]): Program {
    return this.loaded.program(name).program;
  }

  /** A map with its entries as bytes. */
  map(name: NameIn<B["maps"]>): BpfMap {
    return this.loaded.map(name);
  }

  /** A map with its entries as values of the types that the object declares for it. */
  typedMap<N extends NameIn<B["maps"]>>(
    name: N,
  ): TypedMap<KeyOf<B["maps"][N]>, ValueOf<B["maps"][N]>> {
    const map = this.map(name);
    const { btf, maps } = this.loaded.spec;
    const { keyType, valueType } = maps.find((it) => it.name === name) ?? {};
    if (!btf || !valueType)
      throw new TsbpfError(`map '${name}' is declared without __type(value, ...)`);
    const types = { btf, key: keyType || undefined, value: valueType };
    const role = map.traits.keys === "trie" ? "trie" : "key";
    if (keyType) this.warnOfGuesses(`map '${name}'`, btf, keyType, { role, name });
    this.warnOfGuesses(`map '${name}'`, btf, valueType, { role: "value", name });
    return new TypedMap(map, types, { human: this.object.isHuman });
  }

  /** The present value of a global variable. */
  getGlobal<N extends NameIn<B["globals"]>>(name: N): B["globals"][N] {
    if (!this.globalReaders.has(name)) {
      const variable = findGlobal(this.loaded.spec, name);
      const codec = this.codecOf(variable);
      const read = variableReader(this.loaded, variable, this.resources);
      this.globalReaders.set(name, () => decodeWhole(codec, read()));
    }
    return this.globalReaders.get(name)?.() as B["globals"][N];
  }

  /** Changes a global variable that is not const. Members that are left out keep their value. */
  setGlobal<N extends NameIn<B["globals"]>>(name: N, value: Patch<B["globals"][N]>): void {
    const variable = findGlobal(this.loaded.spec, name);
    const { write } = this.codecOf(variable);
    writeVariable(this.loaded, variable, (bytes) => write(value, bytes, name));
  }

  /** Attaches one program, by default where its section name says. Dispose of the result to detach early. */
  attach(
    name: B["programs"],
    target?: LinkTarget,
    options: Pick<AttachOptions, "mountTracefs"> = {},
  ): LinkSet {
    const loaded = this.loaded.program(name);
    const chosen = target ?? sectionTarget(loaded.spec.section);
    if (!chosen)
      throw new TsbpfError(`the section '${loaded.spec.section}' of '${name}' names no target`);
    return this.resources.add(
      attach(loaded.program, chosen, {
        ...options,
        attachType: bpf_attach_type_names[loaded.attachType],
      }),
    );
  }

  /** `attach` for an iterator, over every object of its kind or over the elements of `map`. */
  createIterator(name: B["programs"], map?: BpfMap): LinkSet {
    const { spec, attachType } = this.loaded.program(name);
    if (attachType !== BPF_TRACE_ITER) throw new TsbpfError(`${spec.section} is not an iterator`);
    return this.attach(name, map ? { kind: "map", map } : { kind: "declared" });
  }

  /** Attaches every program whose section names a target, and registers struct_ops: all or none. */
  attachAll(): void {
    using made = new Resources();
    for (const { spec } of this.loaded.programs) {
      if (sectionTarget(spec.section)) made.add(this.attach(spec.name));
    }
    for (const ops of this.loaded.maps) {
      if (!ops.structOpsValue || made.add(registerStructOps(ops.map, ops.structOpsValue))) continue;
      made.defer(() => ifPossible(() => unregisterStructOps(ops.map)));
    }
    this.resources.add(made.move());
  }

  /** Pins one program at a free path, as `prog load` does. */
  pinProgram(name: B["programs"], path: string, options: ProgramPinOptions = {}): void {
    inTransaction(options, (pins) => {
      pins.prepareFile(path);
      pinLoadedProgram(this.loaded.program(name), path, pins, options);
    });
  }

  /** Pins every program under its name, as `prog loadall` does. The directory is made if its parent exists. */
  pinPrograms(directory: string, options: ProgramPinOptions = {}): void {
    inTransaction(options, (pins) => {
      pins.prepareDirectory(directory);
      for (const loaded of this.loaded.programs) {
        pinLoadedProgram(loaded, `${directory}/${pinFileName(loaded.spec.name)}`, pins, options);
      }
    });
  }

  /** Pins every map under its name, with `_` for a dot. The directory is made if its parent exists. */
  pinMaps(directory: string, options: PinOptions = {}): void {
    inTransaction(options, (pins) => pinLoadedMaps(this.loaded.maps, directory, pins));
  }

  /** @internal The program arrays that the object has filled, and that will be emptied with this instance. */
  get unkeptProgramArrays(): string[] {
    return this.loaded.maps
      .filter(({ spec, map }) => holdsPrograms(map) && spec.slots?.size && !isKeptByOthers(map))
      .map(({ spec }) => spec.name);
  }

  /** @internal */
  get hasStructOps(): boolean {
    return this.loaded.maps.some(({ structOpsValue }) => structOpsValue);
  }

  /** Registers every struct_ops map so that it outlasts the instance, as `struct_ops register` does: all or none. */
  registerStructOps(options: StructOpsOptions = {}): StructOpsRegistration[] {
    return inTransaction(options, (pins) =>
      registerLoadedStructOps(this.loaded.maps, options, pins, this.resources),
    );
  }

  /**
   * The records of a ring or perf buffer, decoded as one of the object's types. Collection starts
   * at this call, and ends with the loop, the signal or this instance. What is then unread stays
   * in a ring, and goes with a perf buffer, whose events only the latest call gets. Members that a short record
   * does not reach are left out, and a flexible array has the elements that the record brings.
   */
  events<N extends NameIn<B["types"]>>(
    map: NameIn<B["maps"]>,
    type: N,
    options: EventOptions = {},
  ): AsyncGenerator<B["types"][N]> {
    const decode = this.eventDecoder(type);
    return decodeEvents(this.openReader(map), (bytes) => decode(bytes) as B["types"][N], options);
  }

  /** `events`, with the bytes of each record beside its value. */
  eventRecords<N extends NameIn<B["types"]>>(
    map: NameIn<B["maps"]>,
    type: N,
    options: EventOptions = {},
  ): AsyncGenerator<EventRecord<B["types"][N]>> {
    const decode = this.eventDecoder(type);
    const record = (bytes: Buffer): EventRecord<B["types"][N]> => ({
      value: decode(bytes) as B["types"][N],
      bytes,
    });
    return decodeEvents(this.openReader(map), record, options);
  }

  private codecOf({ name, type }: GlobalVariable): Codec {
    const [btf, place] = [this.loaded.spec.btf as Btf, { role: "variable", name }] as const;
    this.warnOfGuesses(`variable '${name}'`, btf, type, place);
    return this.object.codec(shapeOf(btf, type), place);
  }

  private warnOfGuesses(subject: string, btf: Btf, type: TypeId, place: ValuePlace): void {
    const key = `${subject} ${place.role}`;
    if (!this.object.isHuman || this.examined.has(key)) return;
    this.examined.add(key);
    const guesses = guessesAt(shapeOf(btf, type), place);
    if (guesses) this.warn?.(`${subject}: by a guess, human takes ${guesses}`);
  }

  private eventDecoder(type: string): (bytes: Uint8Array) => Value | undefined {
    const { object } = this;
    this.warnOfGuesses(`the type '${type}'`, ...object.namedType(type), { role: "event" });
    return recordDecoder(shapeOf(...object.namedType(type)), (shape) =>
      object.codec(shape, { role: "event" }),
    );
  }

  private openReader(map: NameIn<B["maps"]>): PerfBufferReader | RingBufferReader {
    const source = this.map(map);
    const isPerf = source.info().type === BPF_MAP_TYPE_PERF_EVENT_ARRAY;
    return this.resources.add(isPerf ? new PerfBufferReader(source) : new RingBufferReader(source));
  }

  [Symbol.dispose](): void {
    this.globalReaders.clear();
    this.resources[Symbol.dispose]();
  }
}
