import { FormatError } from "../base/errors";
import { Warnings } from "../base/warnings";
import type { Btf } from "../btf/btf";
import { humanCodec, type ValuePlace } from "../btf/readable/places";
import { findType, type TypeFile } from "../btf/type-file";
import type { TypeId } from "../btf/types";
import { type Codec, decodeWhole, plainCodec } from "../btf/value/codec";
import { type Shape, shapeOf } from "../btf/value/shape";
import { inTransaction, type PinOptions } from "../host/bpffs/pin-transaction";
import { Host } from "../host/host";
import type { BpfMap } from "../map/map";
import type { Patch } from "../map/typed";
import { choosePrograms } from "../relocate/relocate";
import {
  globalVariables,
  type MapSizes,
  withGlobal,
  withKernelTarget,
  withLicense,
  withSizes,
} from "../spec/configure";
import { type ParseOptions, parseObject } from "../spec/object";
import type { ObjectSpec } from "../spec/types";
import type { AnyBindings, Bindings, HumanBindings, NameIn } from "./bindings";
import { Instance } from "./instance";
import { readObjectFile } from "./load/load";
import type { LoaderOptions } from "./load/options";
import { loadWithSharedMaps } from "./load/shared-maps";
import { type MapSummary, type ProgramSummary, summarizeMap, summarizeProgram } from "./summary";
import { type Verdict, type VerifyOptions, verifyProgram } from "./verify";

export interface ReadOptions extends ParseOptions {
  /** Where the types of events are looked for first, as when linking has dropped the object's DWARF. */
  readonly types?: TypeFile | undefined;
}

/** How an object's values are read. */
type Reading = Pick<ReadOptions, "types"> & { readonly human?: boolean | undefined };

type Human<Options> = Options & { readonly human: true };

/** What can be changed in an object before it is loaded. */
export interface ObjectSettings<B extends Bindings = AnyBindings> {
  /** The values that global variables start with, `const volatile` ones included. */
  readonly globals?: { readonly [N in keyof B["globals"]]?: Patch<B["globals"][N]> };
  /** Globals, maps and events take and give what `--human` does: addresses as text, and a `__be16` as its true value. */
  readonly human?: boolean | undefined;
  /** The license of an object that has no `license` section, as aya's often have not. */
  readonly license?: string | undefined;
  /** Another `max_entries` for some maps, or other sizes. */
  readonly resize?: { readonly [N in keyof B["maps"]]?: number | MapSizes };
  /** The kernel function for its fentry, fexit and fmod_ret programs, in place of their sections'. */
  readonly kernelTarget?: string | undefined;
}

export interface LoadOptions<B extends Bindings = AnyBindings>
  extends ObjectSettings<B>,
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
  configure(settings: Human<ObjectSettings<HumanBindings<B>>>): BpfObject<HumanBindings<B>>;
  configure(settings: ObjectSettings<B>): BpfObject<B>;
  configure(settings: ObjectSettings<Bindings>): BpfObject<B> | BpfObject<HumanBindings<B>> {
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
  load(options: Human<LoadOptions<HumanBindings<B>>>): Instance<HumanBindings<B>>;
  load(options?: LoadOptions<B>): Instance<B>;
  load(options: LoadOptions<Bindings> = {}): Instance<B> | Instance<HumanBindings<B>> {
    const { spec, reading } = this.configure(options as ObjectSettings<B>);
    const { all: warnings, add: onWarning } = new Warnings(options.onWarning);
    for (const warning of spec.warnings) onWarning(warning);
    const resolved = { ...options, onWarning, maps: new Map(given<BpfMap>(options.maps)) };
    return new Instance<B>(
      reading.human === this.isHuman ? this : new BpfObject(this.spec, reading),
      inTransaction(options, (pins) => loadWithSharedMaps(spec, resolved, pins)),
      warnings,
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
