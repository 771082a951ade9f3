import { viewOf } from "../base/bytes";
import { unlessRefused } from "../base/errors";
import { Warnings } from "../base/warnings";
import { recordMeasure } from "../btf/readable/record-measure";
import { bytesAt } from "../btf/readable/scalar";
import type { Value } from "../btf/value/decode";
import { requireTracefs } from "../host/kernel/tracefs";
import { readIterator } from "../host/own-programs";
import type { LinkSet } from "../link/attach";
import type { Link } from "../link/link";
import type { LinkTarget } from "../link/targets";
import { PerfBufferReader } from "../map/events/perf-buffer";
import { RingBufferReader } from "../map/events/ring-buffer";
import type { SomeBindings } from "../object/bindings";
import type { BpfObject, Instance, LoadOptions } from "../object/object";
import { choosePrograms } from "../relocate/relocate";
import { LOSS_MAP } from "../spec/loss-counting";
import { EventWait, type StreamOptions } from "../sys/event-wait";
import { Resources } from "../sys/resources";
import { BPF_MAP_TYPE_RINGBUF } from "../uapi/bpf";
import {
  type BufferOptions,
  identifyRecord,
  type RecordKind,
  type TracedBuffer,
  tracedBuffers,
} from "./buffers";
import { callsPrintk, PrintkReader } from "./printk";
import { StackNames } from "./stack-names";
import { attachAll, loadForTrace } from "./start";
import { placementsOf } from "./targets";
import { TracePipe } from "./trace-pipe";

/** 256 KiB for each CPU with pages of 4 KiB, as most tracing tools have. */
const PERF_PAGES = 64;

export interface TraceOptions extends Omit<LoadOptions, "pinRoot" | "transaction">, BufferOptions {
  /** Targets in place of those in the sections' names. A program may have several. */
  readonly attach?:
    | readonly { readonly program: string; readonly target: LinkTarget }[]
    | undefined;
  /** Also reads the kernel's trace pipe, where every program's `bpf_printk` writes. */
  readonly printk?: boolean | undefined;
  /** Mounts tracefs if it is needed and missing. */
  readonly mountTracefs?: boolean | undefined;
}

type Warn = (text: string) => void;

export type TraceEvent =
  | {
      readonly kind: "record";
      /** The name of the map, or of the iterator's program. */
      readonly map: string;
      /** The name of its type, if that is known. */
      readonly type: string | undefined;
      readonly bytes: Buffer;
      readonly value: Value | undefined;
    }
  | { readonly kind: "printk" | "iterator"; readonly line: string };

/** Takes what is waiting. A record's bytes are lent. */
export interface TraceListener {
  record(
    buffer: TracedBuffer,
    kind: RecordKind | undefined,
    data: DataView,
    at: number,
    length: number,
  ): void;
  line(kind: "printk" | "iterator", text: string): void;
}

type Source = (listener: TraceListener) => boolean;

/**
 * An object that is loaded and attached, with readers on all its ring and perf buffers. Nothing is
 * pinned, so all of it leaves the kernel with this handle or with the process. A program whose
 * section names what this kernel lacks is left out with a warning, as long as another attaches.
 * @throws TsbpfError if a program has no target, or cannot be attached. It names the program.
 * @throws VerifierError, LoadError, RelocationError or FormatError as `BpfObject.load` does.
 * @kernel that of the object
 */
export class ObjectTrace implements Disposable {
  readonly instance: Instance;
  readonly buffers: readonly TracedBuffer[];
  /** False if the programs could not be made to count; `lost` then has only what perf buffers report. */
  readonly countsAllLosses: boolean;
  /** Those of the load, and then of the records so far. */
  readonly warnings: readonly string[];
  /** Whether all its programs are iterators, so that nothing comes while it waits. */
  readonly isOnlyIterators: boolean;
  /** @internal */
  readonly stackNames: StackNames;
  private readonly resources: Resources;
  private readonly links: Resources;
  private readonly waiting: EventWait;
  private readonly sources: Source[] = [];
  /** Those that only this object writes into. */
  private readonly ownSources: Source[];
  private readonly iterators: Source[] = [];
  private readonly printk: PrintkReader | undefined;
  private readonly isCounting: boolean;
  private reportedLosses = 0n;
  private tooShort = 0;

  constructor(original: BpfObject<SomeBindings>, given: TraceOptions = {}) {
    const warnings = new Warnings(given.onWarning);
    const options = { ...given, onWarning: warnings.add };
    this.warnings = warnings.all;
    const object = original.configure(options);
    const { spec } = object;
    const chosen = choosePrograms(spec, options.only);
    const placements = placementsOf(spec, chosen, options.attach ?? []);
    using resources = new Resources();
    this.stackNames = new StackNames(spec, (name) => this.instance.map(name));
    this.buffers = tracedBuffers(object, chosen, { ...options, special: this.stackNames.special });
    const hasMaps = this.buffers.some(({ name }) => spec.maps.some((it) => it.name === name));
    const { instance, programs, isCounting } = loadForTrace(
      object,
      chosen,
      placements,
      hasMaps,
      options,
    );
    this.instance = resources.add(instance);
    this.isCounting = isCounting;
    this.countsAllLosses = isCounting || !hasMaps;
    const isIterator = (name: string): boolean =>
      programs.some((it) => it.name === name && /^iter[./]/.test(it.section));
    this.isOnlyIterators = programs.every(({ name }) => isIterator(name));
    const fds = this.buffers.flatMap((it) =>
      spec.maps.some(({ name }) => name === it.name) ? this.open(it, resources, warnings.add) : [],
    );
    this.ownSources = [...this.sources];
    if (options.printk) {
      const pipe = resources.add(
        new TracePipe(requireTracefs({ mayMount: options.mountTracefs === true })),
      );
      this.sources.push(
        ({ line }) => pipe.take()?.map((text) => line("printk", text.slice(0, -1))) !== undefined,
      );
    } else if (!hasMaps && callsPrintk(spec, programs)) {
      const reader = resources.add(unlessRefused(() => new PrintkReader(spec, programs)));
      if (reader) {
        this.sources.push(
          ({ line }) => reader.take()?.map((text) => line("printk", text)) !== undefined,
        );
        fds.push(reader.map.fd.number);
      } else
        warnings.add(
          "its bpf_printk lines cannot be read here by themselves; 'printk' reads the trace pipe",
        );
      this.printk = reader;
    }
    this.waiting = resources.add(new EventWait(() => fds));
    this.links = resources.add(new Resources());
    const loaded = placements.filter(({ program }) =>
      programs.some(({ name }) => name === program),
    );
    for (const [{ program }, made] of attachAll(instance, programs, loaded, this.links, options))
      if (isIterator(program))
        this.iterators.push(this.iterator(program, made as LinkSet, warnings.add));
    this.resources = resources.move();
  }

  /** The records that found their buffer full. */
  get lost(): bigint {
    const counted = this.isCounting
      ? this.instance.map(LOSS_MAP).lookup(0)?.readBigUInt64LE()
      : undefined;
    return (counted ?? this.reportedLosses) + (this.printk?.lost ?? 0n);
  }

  /** The records that `where` has left out since they were too short for their type, or of none that is known. */
  get untested(): number {
    return this.tooShort;
  }

  /**
   * The events that `where` lets through. The signal detaches the programs, and the loop ends with what
   * they had sent. Iterators are read then, or at once if there are no other programs.
   */
  async *events(options: StreamOptions = {}): AsyncGenerator<TraceEvent> {
    const found: TraceEvent[] = [];
    const listener: TraceListener = {
      record({ name }, kind, data, at, length) {
        const bytes = Buffer.from(bytesAt(data, at, length));
        found.push({
          kind: "record",
          map: name,
          type: kind?.name,
          bytes,
          value: kind?.view.read(bytes),
        });
      },
      line: (kind, line) => found.push({ kind, line }),
    };
    const ending = this.isOnlyIterators ? { ...options, signal: AbortSignal.abort() } : options;
    for await (const _ of this.turns(listener, ending)) yield* found.splice(0);
  }

  /** @internal Gives what is waiting to the listener, and yields after each such turn. */
  async *turns(listener: TraceListener, options: StreamOptions): AsyncGenerator<true> {
    const turn = (sources: readonly Source[]): true | undefined =>
      sources.map((read) => read(listener)).includes(true) || undefined;
    yield* this.waiting.stream(() => turn(this.sources), options);
    if (!options.signal?.aborted) return;
    if (turn(this.iterators.splice(0))) yield true;
    this.detach();
    if (turn(this.sources)) yield true;
    // Other programs may go on printing for ever.
    while (turn(this.ownSources)) yield true;
  }

  /** Stops the programs. Their maps can still be read. */
  detach(): void {
    this.links[Symbol.dispose]();
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }

  private iterator(program: string, { links: [link] }: LinkSet, warn: Warn): Source {
    const buffer = this.buffers.find(({ name }) => name === program);
    const offer = buffer && this.offering(buffer, false, warn);
    const sizes = new Set(buffer?.sites.map(({ size }) => size));
    return (listener) => {
      const bytes = readIterator((link as Link).fd);
      // Records of several sizes cannot be told apart in one run of bytes.
      const [size = bytes.length] = sizes.size === 1 ? sizes : [];
      for (let at = 0; offer && at < bytes.length; at += size)
        offer(listener, viewOf(bytes), at, Math.min(size, bytes.length - at));
      for (const line of offer ? [] : (bytes.toString().match(/.*\n|.+/g) ?? []))
        listener.line("iterator", line.replace(/\n$/, ""));
      return true;
    };
  }

  /** Gives the function that takes each record of a buffer. */
  private offering(buffer: TracedBuffer, isPadded: boolean, warn: Warn) {
    const { name, kinds } = buffer;
    const hasFilter = buffer.isLeftOut || kinds.some((it) => it.isLeftOut || it.view.hasFilter);
    const measures = new Map(
      kinds.map((it) => [it, recordMeasure(it.view, (text) => warn(`'${name}': ${text}`))]),
    );
    let saidPadded = false;
    const only = buffer.view && !isPadded ? { kind: kinds[0], size: undefined } : undefined;
    return (listener: TraceListener, data: DataView, at: number, whole: number): void => {
      const { kind, size } = only ?? identifyRecord(buffer, data, at, whole, isPadded);
      if (buffer.isLeftOut || kind?.isLeftOut) return;
      const measure = kind && measures.get(kind);
      const length =
        measure?.(data, at, size ?? whole, isPadded && size === undefined) ?? size ?? whole;
      const isBytes = length < (kind?.view.shortest ?? Infinity);
      if (isBytes && isPadded && size === undefined && !saidPadded) {
        saidPadded = true;
        warn(
          `'${name}': of a record that is shown as bytes, the last 7 may be the kernel's stale padding`,
        );
      }
      if (hasFilter && isBytes) this.tooShort++;
      else if (!hasFilter || kind?.view.readingFor(length)?.matches(data, at))
        listener.record(buffer, kind, data, at, length);
    };
  }

  /** Gives the fds to wait on. */
  private open(buffer: TracedBuffer, owner: Resources, warn: Warn): number[] {
    const map = this.instance.map(buffer.name);
    const isRing = map.info().type === BPF_MAP_TYPE_RINGBUF;
    const offer = this.offering(buffer, !isRing, warn);
    if (isRing) {
      const ring = owner.add(new RingBufferReader(map));
      this.sources.push((listener) => {
        const batch = ring.read();
        batch?.forEach((at, length, data) => {
          offer(listener, data, at, length);
        });
        return batch !== undefined;
      });
      return [map.fd.number];
    }
    const perf = owner.add(new PerfBufferReader(map, { pages: PERF_PAGES }));
    this.sources.push((listener) => {
      const events = perf.read() ?? [];
      for (const event of events) if (event.kind === "lost") this.reportedLosses += event.count;
      const samples = events
        .filter((it) => it.kind === "sample")
        .sort((a, b) => Number(a.time - b.time));
      for (const { data } of samples) offer(listener, viewOf(data), 0, data.length);
      return events.length > 0;
    });
    return perf.fds;
  }
}
