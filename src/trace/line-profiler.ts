import { TsbpfError } from "../base/errors";
import { definedMembers } from "../base/records";
import { Host } from "../host/host";
import { onlineCpus } from "../host/kernel/cpus";
import { KernelFunctions } from "../host/kernel/functions";
import { type KernelSymbols, kernelSymbolsIfAny } from "../host/kernel/kallsyms";
import { readJitedSpans } from "../program/code";
import { JitResolver, type StepPlace } from "../program/jit-resolver";
import type { Program } from "../program/program";
import { tailCallReach } from "../program/program-arrays";
import { openPerfEvent } from "../sys/perf-event";
import { PerfRing } from "../sys/perf-ring";
import { Resources } from "../sys/resources";
import * as perf from "../uapi/perf-event";
import { CLOCK_MONOTONIC } from "../uapi/system";

/** A prime, so that it keeps in step with no timer. */
const PERIOD_NS = 499_979;
const RING_PAGES = 128;
const READ_MS = 100;
const SAMPLING = {
  type: perf.PERF_TYPE_SOFTWARE,
  config: perf.PERF_COUNT_SW_CPU_CLOCK,
  sample_period: PERIOD_NS,
  sample_type: perf.PERF_SAMPLE_TIME | perf.PERF_SAMPLE_CALLCHAIN,
  ...{ exclude_user: 1, exclude_callchain_user: 1, use_clockid: 1, clockid: CLOCK_MONOTONIC },
};
/** A chain has marks above this address, which say whose frames follow. */
const FIRST_MARK = 2n ** 64n - 4095n;
const INTERRUPT = /^(asm_(sysvec|common_interrupt)|el1h?_(64_)?(irq|interrupt))/;

/** The samples that had one stack. */
export type LineSamples = {
  /** The line that was running, after those that had called its function. */
  readonly stack: readonly StepPlace[];
  /** The kernel's function that the line had called, if the time went there. */
  readonly helper?: string | undefined;
  readonly samples: number;
  /** The samples times the clock's period. */
  readonly ns: number;
};

/**
 * Samples every CPU by a clock, and keeps the samples that fall into a program, into those that it
 * tail-calls, or into their helpers. It attaches nothing to them, and needs the event loop to run.
 * @throws TsbpfError if the program is not JIT-compiled, or the kernel hides its addresses.
 * @throws SystemError without CAP_PERFMON and CAP_SYS_ADMIN.
 * @kernel Linux 5.1
 */
export class LineProfiler implements Disposable {
  /** The samples, of any code, that found no room. */
  lost = 0;
  private readonly resources: Resources;
  private readonly rings: PerfRing[];
  private readonly resolver = new JitResolver();
  private readonly functions: KernelFunctions;
  private readonly symbols: KernelSymbols;
  private readonly endsAt: bigint;
  private readonly id: number;
  private readonly reached = new Set<number>();
  private readonly strangers = new Set<number>();
  private readonly stacks = new Map<string, LineSamples>();

  /** After `duration` seconds it keeps no more samples, however late they are read. */
  constructor(program: Program, { duration }: { readonly duration?: number | undefined } = {}) {
    if (!readJitedSpans(program)[0]?.address)
      throw new TsbpfError(
        "the program is not JIT-compiled, or kernel.kptr_restrict hides where it is",
      );
    using resources = new Resources();
    this.id = program.info().id;
    const host = resources.add(new Host());
    this.functions = new KernelFunctions(host);
    this.symbols = host.get(kernelSymbolsIfAny);
    // Reading them takes long enough to fill the buffers.
    this.symbols.coreRange();
    this.reach();
    this.resolver.scan();
    this.rings = onlineCpus().map((cpu) =>
      resources.add(new PerfRing(resources.add(openPerfEvent(SAMPLING, { cpu })), RING_PAGES)),
    );
    this.endsAt =
      process.hrtime.bigint() + BigInt(Math.round(1e9 * Math.min(duration ?? Infinity, 2 ** 32)));
    const timer = setInterval(() => this.drain(), READ_MS).unref();
    resources.defer(() => clearInterval(timer));
    this.resources = resources.move();
  }

  /** The stacks so far, the commonest first. */
  read(): LineSamples[] {
    this.drain();
    return [...this.stacks.values()].sort((a, b) => b.samples - a.samples);
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }

  private reach(): void {
    for (const id of tailCallReach([this.id])) this.reached.add(id);
  }

  private drain(): void {
    let isOver = false;
    for (const { type, body } of this.rings.flatMap((it) => it.read())) {
      if (type === perf.PERF_RECORD_LOST && !isOver) this.lost += Number(body.readBigUInt64LE(8));
      if (type !== perf.PERF_RECORD_SAMPLE) continue;
      isOver = body.readBigUInt64LE() > this.endsAt;
      if (isOver) continue;
      const [time = 0n, _count, ...chain] = Array.from({ length: body.length / 8 }, (_, i) =>
        body.readBigUInt64LE(8 * i),
      );
      // An outer frame has the address after its call.
      this.add(
        time,
        chain.filter((it) => it < FIRST_MARK).map((it, depth) => (depth > 0 ? it - 1n : it)),
      );
    }
  }

  private add(time: bigint, frames: readonly bigint[]): void {
    const own = frames.map((address) => {
      const location = this.symbols.isInCore(address)
        ? undefined
        : this.resolver.locate(address, time);
      if (!location) return undefined;
      const { programId: id } = location;
      // It may have been put into an array meanwhile.
      if (!this.reached.has(id) && this.strangers.size < this.strangers.add(id).size) this.reach();
      return this.reached.has(id) ? location.place() : undefined;
    });
    const depth = own.findIndex(Boolean);
    if (depth < 0) return;
    const called = frames.slice(0, depth).map((it) => this.functions.nameAt(it) ?? "");
    if (called.some((it) => INTERRUPT.test(it))) return;
    const stack = own.filter((it) => it !== undefined).reverse();
    const sample = definedMembers({ stack, helper: called.at(-1)?.split(".")[0] });
    const key = JSON.stringify(sample);
    const samples = (this.stacks.get(key)?.samples ?? 0) + 1;
    this.stacks.set(key, { ...sample, samples, ns: samples * PERIOD_NS });
  }
}
