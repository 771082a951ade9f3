import { viewOf } from "../base/bytes";
import { TsbpfError, within } from "../base/errors";
import { Warnings } from "../base/warnings";
import { lengthWarnings } from "../btf/readable/length-warnings";
import { bytesAt } from "../btf/readable/scalar";
import type { Value } from "../btf/value/decode";
import { requireTracefs } from "../host/kernel/tracefs";
import { sectionTarget } from "../link/section";
import { describeTarget, type LinkTarget } from "../link/targets";
import { PerfBufferReader } from "../map/events/perf-buffer";
import { RingBufferReader } from "../map/events/ring-buffer";
import { VerifierError } from "../object/errors";
import { BpfObject, type Instance, type LoadOptions } from "../object/object";
import { choosePrograms } from "../relocate/relocate";
import { LOSS_MAP, withLossCounting } from "../spec/loss-counting";
import { EventWait, type StreamOptions } from "../sys/event-wait";
import { Resources } from "../sys/resources";
import { someOf } from "../text/printable";
import { BPF_MAP_TYPE_RINGBUF } from "../uapi/bpf";
import { type BufferOptions, type TracedBuffer, tracedBuffers } from "./buffers";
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

export type TraceEvent =
  | {
      readonly kind: "record";
      readonly map: string;
      readonly bytes: Buffer;
      readonly value: Value | undefined;
    }
  | { readonly kind: "printk"; readonly line: string };

/** Takes what is waiting. A record's bytes are lent. */
export interface TraceListener {
  record(buffer: TracedBuffer, data: DataView, at: number, length: number): void;
  line(text: string): void;
}

/**
 * An object that is loaded and attached, with readers on all its ring and perf buffers. Nothing is
 * pinned, so all of it leaves the kernel with this handle or with the process.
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
  private readonly resources: Resources;
  private readonly links: Resources;
  private readonly waiting: EventWait;
  private readonly sources: ((listener: TraceListener) => boolean)[] = [];
  private reportedLosses = 0n;
  private tooShort = 0;

  constructor(original: BpfObject, given: TraceOptions = {}) {
    const warnings = new Warnings(given.onWarning);
    const options = { ...given, onWarning: warnings.add };
    this.warnings = warnings.all;
    const object = original.configure(options);
    const targets = targetsOf(object, options);
    this.buffers = tracedBuffers(object, options);
    using resources = new Resources();
    const { instance, isCounting } = loadCounting(object, this.buffers.length > 0, options);
    this.instance = resources.add(instance);
    this.countsAllLosses = isCounting || this.buffers.length === 0;
    const fds = this.buffers.flatMap((buffer) => this.open(buffer, resources, options));
    if (options.printk) {
      const pipe = resources.add(
        new TracePipe(requireTracefs({ mayMount: options.mountTracefs === true })),
      );
      this.sources.push(
        ({ line }) => pipe.take()?.map((text) => line(text.slice(0, -1))) !== undefined,
      );
    }
    this.waiting = resources.add(new EventWait(() => fds));
    this.links = resources.add(new Resources());
    for (const { program, target } of targets) {
      const place = `can't attach '${program}' to ${describeTarget(target)}`;
      this.links.add(
        within(place, () =>
          instance.attach(program, target, { mountTracefs: options.mountTracefs }),
        ),
      );
    }
    this.resources = resources.move();
  }

  /** The records that found their buffer full. */
  get lost(): bigint {
    const isCounting = this.countsAllLosses && this.buffers.length > 0;
    return isCounting
      ? (this.instance.map(LOSS_MAP).lookup(0) as Buffer).readBigUInt64LE()
      : this.reportedLosses;
  }

  /** The records that `where` has left out since they were too short for their type. */
  get untested(): number {
    return this.tooShort;
  }

  /** The events that `where` lets through. The signal detaches the programs, and the loop ends with what they had sent. */
  async *events(options: StreamOptions = {}): AsyncGenerator<TraceEvent> {
    const found: TraceEvent[] = [];
    const listener: TraceListener = {
      record({ name, view }, data, at, length) {
        const bytes = Buffer.from(bytesAt(data, at, length));
        found.push({ kind: "record", map: name, bytes, value: view?.read(bytes) });
      },
      line: (line) => found.push({ kind: "printk", line }),
    };
    for await (const _ of this.turns(listener, options)) yield* found.splice(0);
  }

  /** @internal Gives what is waiting to the listener, and yields after each such turn. */
  async *turns(listener: TraceListener, options: StreamOptions): AsyncGenerator<true> {
    const turn = (sources: typeof this.sources): true | undefined =>
      sources.map((read) => read(listener)).includes(true) || undefined;
    yield* this.waiting.stream(() => turn(this.sources), options);
    if (!options.signal?.aborted) return;
    this.detach();
    if (turn(this.sources)) yield true;
    // Other programs may keep the trace pipe full for ever.
    while (turn(this.sources.slice(0, this.buffers.length))) yield true;
  }

  /** Stops the programs. Their maps can still be read. */
  detach(): void {
    this.links[Symbol.dispose]();
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }

  /** Gives the fds to wait on. */
  private open(buffer: TracedBuffer, owner: Resources, { onWarning }: TraceOptions): number[] {
    const map = this.instance.map(buffer.name);
    const { view, isLeftOut } = buffer;
    const isRing = map.info().type === BPF_MAP_TYPE_RINGBUF;
    const checkLength =
      view && lengthWarnings(view, !isRing, (it) => onWarning?.(`'${buffer.name}': ${it}`));
    const offer = (listener: TraceListener, data: DataView, at: number, length: number): void => {
      if (isLeftOut) return;
      checkLength?.(length);
      if (view?.hasFilter && length < view.shortest) this.tooShort++;
      else if (!view?.hasFilter || view.readingFor(length)?.matches(data, at))
        listener.record(buffer, data, at, length);
    };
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

/** The few instructions that count losses can take a program past a limit of the verifier. */
function loadCounting(
  object: BpfObject,
  hasBuffers: boolean,
  options: TraceOptions,
): { instance: Instance; isCounting: boolean } {
  const loading: LoadOptions = { ...options, globals: undefined, pinRoot: false };
  const counting = hasBuffers ? withLossCounting(object.spec) : undefined;
  try {
    if (counting) return { instance: new BpfObject(counting).load(loading), isCounting: true };
  } catch (error) {
    if (!(error instanceof VerifierError)) throw error;
  }
  return { instance: object.load(loading), isCounting: false };
}

/** A program in a program array is run by another, and needs no target. */
function targetsOf(
  { spec }: BpfObject,
  { only, attach = [] }: TraceOptions,
): NonNullable<TraceOptions["attach"]> {
  const programs = choosePrograms(spec, only);
  const stray = attach.find(({ program }) => !programs.some(({ name }) => name === program));
  if (stray)
    throw new TsbpfError(
      `there is no program '${stray.program}' to attach; the programs are ${someOf(programs.map(({ name }) => name))}`,
    );
  if (spec.maps.some(({ structOps, autocreate }) => structOps && autocreate)) {
    throw new TsbpfError(
      "the object has struct_ops, which could outlive a trace; use 'struct_ops register'",
    );
  }
  const tailCalls = new Set(spec.maps.flatMap(({ slots }) => [...(slots?.values() ?? [])]));
  return programs.flatMap(({ name, section }) => {
    const given = attach.filter(({ program }) => program === name);
    if (given.length > 0) return given;
    const target = sectionTarget(section);
    if (target) return { program: name, target };
    if (tailCalls.has(name)) return [];
    throw new TsbpfError(
      `the section '${section}' of '${name}' names no target; add 'attach ${name} TARGET', or leave it out with 'only'`,
    );
  });
}
