import { ifPossible, TsbpfError } from "../base/errors";
import type { Btf } from "../btf/btf";
import { type Codec, decodeWhole, recordDecoder } from "../btf/value/codec";
import type { Value } from "../btf/value/decode";
import { shapeOf } from "../btf/value/shape";
import { inTransaction, type PinOptions, pinFileName } from "../host/bpffs/pin-transaction";
import { attach, type LinkSet } from "../link/attach";
import type { AttachOptions } from "../link/attach-context";
import { sectionTarget } from "../link/section";
import { registerStructOps, unregisterStructOps } from "../link/struct-ops";
import type { LinkTarget } from "../link/targets";
import { PerfBufferReader } from "../map/events/perf-buffer";
import { RingBufferReader } from "../map/events/ring-buffer";
import type { BpfMap } from "../map/map";
import { type Patch, TypedMap } from "../map/typed";
import type { Program } from "../program/program";
import { holdsPrograms, isKeptByOthers } from "../program/program-arrays";
import { findGlobal, type GlobalVariable } from "../spec/configure";
import { Resources } from "../sys/resources";
import { BPF_MAP_TYPE_PERF_EVENT_ARRAY, BPF_TRACE_ITER } from "../uapi/bpf";
import type { AnyBindings, Bindings, KeyOf, NameIn, ValueOf } from "./bindings";
import { decodeEvents, type EventOptions, type EventRecord } from "./events";
import { variableReader, writeVariable } from "./globals";
import type { LoadedObject } from "./load/load";
import type { BpfObject } from "./object";
import { type ProgramPinOptions, pinLoadedMaps, pinLoadedProgram } from "./pin";
import {
  registerLoadedStructOps,
  type StructOpsOptions,
  type StructOpsRegistration,
} from "./struct-ops";
import { type ProgramSummary, summarizeProgram } from "./summary";

/**
 * A loaded object. It owns its programs, maps, links and event readers: disposal closes them all,
 * and what is not pinned then leaves the kernel.
 * @throws LoadError for the name of a program or map that was not loaded.
 * @throws FormatError for an unknown global or type, or a value that does not fit.
 * @throws SystemError if the kernel refuses, with an `explanation` where the reason can be found.
 * @throws TsbpfError if a pin's path is taken or is not in a bpffs.
 * @kernel that of `BpfObject.load`; that of `attach` for links, and Linux 5.6 for struct_ops
 */
export class Instance<B extends Bindings = AnyBindings> implements Disposable {
  private readonly resources = new Resources();
  private readonly globalReaders = new Map<string, () => unknown>();

  /** @internal */
  constructor(
    /** The object that was loaded. */
    readonly object: BpfObject<B>,
    private readonly loaded: LoadedObject,
    /** Why it may not do what its source says. */
    readonly warnings: readonly string[],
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
      attach(loaded.program, chosen, { ...options, attachType: loaded.attachType }),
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
   * at this call, and ends with the loop, the signal or this instance. Members that a short record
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
    return this.object.codec(shapeOf(this.loaded.spec.btf as Btf, type), {
      role: "variable",
      name,
    });
  }

  private eventDecoder(type: string): (bytes: Uint8Array) => Value | undefined {
    const { object } = this;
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
