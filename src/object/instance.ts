import { ifPossible, TsbpfError } from "../base/errors";
import type { Btf } from "../btf/btf";
import { valueDecoder } from "../btf/value/decode";
import { encodeValue } from "../btf/value/encode";
import { Host } from "../host/host";
import { attach, type LinkSet } from "../link/attach";
import { sectionTarget } from "../link/section";
import { registerStructOps, unregisterStructOps } from "../link/struct-ops";
import type { LinkTarget } from "../link/targets";
import { PerfBufferReader } from "../map/events/perf-buffer";
import { RingBufferReader } from "../map/events/ring-buffer";
import type { BpfMap } from "../map/map";
import { type Patch, TypedMap } from "../map/typed";
import type { Program } from "../program/program";
import { findGlobal } from "../spec/configure";
import type { StreamOptions } from "../sys/event-wait";
import { Resources } from "../sys/resources";
import { BPF_MAP_TYPE_PERF_EVENT_ARRAY } from "../uapi/bpf";
import type { AnyBindings, Bindings, KeyOf, NameIn, ValueOf } from "./bindings";
import { withVariableBytes } from "./globals";
import type { LoadedObject } from "./load/load";
import type { LoadedProgram } from "./load/programs";
import type { BpfObject } from "./object";

export interface EventOptions extends StreamOptions {
  /** Hears of the samples that a full perf buffer dropped. A ring buffer's program knows itself. */
  onLost?(count: bigint): void;
}

/**
 * A loaded object. It owns its programs, maps, links and event readers: disposal closes them all,
 * and what is not pinned then leaves the kernel.
 */
export class Instance<B extends Bindings = AnyBindings> implements Disposable {
  /** @internal */
  constructor(
    /** The object that was loaded. */
    readonly object: BpfObject<B>,
    private readonly loaded: LoadedObject,
    private readonly resources: Resources,
  ) {}

  /** A loaded program. Like every handle that it lends, the instance owns it. */
  program(name: B["programs"]): Program {
    return this.loaded.program(name);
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
    return new TypedMap(map, { btf, key: keyType || undefined, value: valueType });
  }

  /** The present value of a global variable. */
  getGlobal<N extends NameIn<B["globals"]>>(name: N): B["globals"][N] {
    const variable = findGlobal(this.loaded.spec, name);
    const decode = valueDecoder(this.loaded.spec.btf as Btf, variable.type);
    return withVariableBytes(this.loaded, variable, "read", decode) as B["globals"][N];
  }

  /** Changes a global variable that is not const. Members that are left out keep their value. */
  setGlobal<N extends NameIn<B["globals"]>>(name: N, value: Patch<B["globals"][N]>): void {
    const variable = findGlobal(this.loaded.spec, name);
    withVariableBytes(this.loaded, variable, "write", (bytes) =>
      encodeValue(this.loaded.spec.btf as Btf, variable.type, value, bytes, name),
    );
  }

  /** Attaches one program, by default where its section name says. Dispose of the result to detach early. */
  attach(name: B["programs"], target?: LinkTarget): LinkSet {
    const program = this.program(name);
    const loaded = this.loaded.programs.find((it) => it.program === program) as LoadedProgram;
    const chosen = target ?? sectionTarget(loaded.spec.section);
    if (!chosen)
      throw new TsbpfError(`the section '${loaded.spec.section}' of '${name}' names no target`);
    using host = new Host();
    return this.resources.add(attach(program, chosen, host, { attachType: loaded.attachType }));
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

  /**
   * The records of a ring or perf buffer, decoded as one of the object's types. Collection starts
   * at this call, and ends with the loop, the signal or this instance.
   */
  events<N extends NameIn<B["types"]>>(
    map: NameIn<B["maps"]>,
    type: N,
    options: EventOptions = {},
  ): AsyncGenerator<B["types"][N]> {
    const decode = this.object.decoder(type);
    const source = this.map(map);
    const isPerf = source.info().type === BPF_MAP_TYPE_PERF_EVENT_ARRAY;
    const reader = this.resources.add(
      isPerf ? new PerfBufferReader(source) : new RingBufferReader(source),
    );
    return decodeAll(reader, decode, options);
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }
}

async function* decodeAll<T>(
  source: PerfBufferReader | RingBufferReader,
  decode: (bytes: Uint8Array) => T,
  options: EventOptions,
): AsyncGenerator<T> {
  using reader = source;
  if (reader instanceof RingBufferReader) {
    for await (const record of reader.records(options)) yield decode(record);
    return;
  }
  for await (const event of reader.events(options)) {
    if (event.kind === "sample") yield decode(event.data);
    else options.onLost?.(event.count);
  }
}
