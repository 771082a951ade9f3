import { dirname } from "node:path";
import { FormatError } from "../base/errors";
import type { Btf } from "../btf/btf";
import { findNamedType } from "../btf/lookup/named-type";
import { valueDecoder } from "../btf/value/decode";
import { PinTransaction } from "../host/bpffs/pin-transaction";
import { Host } from "../host/host";
import type { BpfMap } from "../map/map";
import type { Patch } from "../map/typed";
import { globalVariables, withGlobal, withMaxEntries } from "../spec/configure";
import { type ParseOptions, parseObject } from "../spec/object";
import type { ObjectSpec } from "../spec/types";
import { Resources } from "../sys/resources";
import { bpf_map_type_names } from "../uapi/bpf";
import type { AnyBindings, Bindings, NameIn } from "./bindings";
import { Instance } from "./instance";
import { loadObject, readObjectFile } from "./load/load";
import type { LoadOptions as KernelOptions } from "./load/options";

export interface LoadOptions<B extends Bindings = AnyBindings>
  extends Omit<KernelOptions, "only" | "maps"> {
  /** The values that global variables start with, `const volatile` ones included. */
  readonly globals?: { readonly [N in keyof B["globals"]]?: Patch<B["globals"][N]> };
  /** Another `max_entries` for some maps. */
  readonly resize?: { readonly [N in keyof B["maps"]]?: number };
  /** Existing maps to use in place of the object's. They stay the caller's to dispose of. */
  readonly maps?: { readonly [N in keyof B["maps"]]?: BpfMap };
  /** The programs to load, those in `?` sections included. The default is all the others. */
  readonly only?: readonly B["programs"][];
}

export interface ProgramSummary {
  readonly name: string;
  readonly section: string;
  /** False in a `?` section. */
  readonly autoload: boolean;
}

export interface MapSummary {
  readonly name: string;
  /** Such as `hash`, or a number for a type that is newer than tsbpf. */
  readonly type: string | number;
  readonly keySize: number;
  readonly valueSize: number;
  readonly maxEntries: number;
}

/** A compiled BPF object. Reading one needs no privilege; it can be loaded any number of times. */
export class BpfObject<B extends Bindings = AnyBindings> {
  private constructor(private readonly spec: ObjectSpec) {}

  /** Reads an object file. A bad one throws FormatError. */
  static read<B extends Bindings = AnyBindings>(
    path: string,
    options?: ParseOptions,
  ): BpfObject<B> {
    return new BpfObject(readObjectFile(path, options));
  }

  /** The same for bytes in memory, which must not change afterwards. */
  static from<B extends Bindings = AnyBindings>(
    bytes: Uint8Array,
    options?: ParseOptions,
  ): BpfObject<B> {
    return new BpfObject(parseObject(bytes, options));
  }

  /** Undefined if it was compiled without `-g`. */
  get btf(): Btf | undefined {
    return this.spec.btf;
  }

  get programs(): ProgramSummary[] {
    return this.spec.programs.map(({ name, section, autoload }) => ({ name, section, autoload }));
  }

  get maps(): MapSummary[] {
    return this.spec.maps.map(({ name, type, keySize, valueSize, maxEntries }) => ({
      name,
      type: bpf_map_type_names[type] ?? type,
      keySize,
      valueSize,
      maxEntries,
    }));
  }

  /** The names of its global variables. */
  get globals(): string[] {
    return globalVariables(this.spec).map(({ name }) => name);
  }

  /** A function that turns bytes into a value of one of the object's types. */
  decoder<N extends NameIn<B["types"]>>(type: N): (bytes: Uint8Array) => B["types"][N] {
    const { btf } = this.spec;
    const id = btf && findNamedType(btf, type);
    if (btf && id) return valueDecoder(btf, id) as (bytes: Uint8Array) => B["types"][N];
    throw new FormatError(
      `the object's BTF has no type '${type}'; a global variable that points to the type puts it there`,
    );
  }

  /** Puts the object into the kernel, whole or not at all. A refusal throws VerifierError or LoadError. */
  load(options: LoadOptions<B> = {}): Instance<B> {
    let { spec } = this;
    for (const [name, value] of given(options.globals)) spec = withGlobal(spec, name, value);
    for (const [name, size] of given<number>(options.resize))
      spec = withMaxEntries(spec, name, size);
    const maps = new Map(given<BpfMap>(options.maps));

    using host = new Host();
    using resources = new Resources();
    const loaded = resources.add(loadObject(spec, host, { ...options, maps }));
    using pins = new PinTransaction({ mayMount: false });
    for (const { map, namedPin } of loaded.maps) {
      if (!namedPin || namedPin.exists) continue;
      pins.prepareDirectory(dirname(namedPin.path));
      pins.pin(map.fd, namedPin.path);
    }
    pins.commit();
    return new Instance(this, loaded, resources.move());
  }
}

function given<T>(values: object = {}): [string, T][] {
  return Object.entries(values).filter(([, value]) => value !== undefined);
}
