import { ifPossible, TsbpfError } from "../../base/errors";
import { kernelBtf } from "../../host/btf/kernel";
import type { Host } from "../../host/host";
import { kernelSymbolsIfAny } from "../../host/kernel/kallsyms";
import { CALL_RECORD, callCapture, decodeCall } from "../../insn/call-record";
import type { RunSlots } from "../../insn/run-slots";
import { BpfMap } from "../../map/map";
import { JitResolver, type Location } from "../../program/jit-resolver";
import { kernelCalls } from "../../program/kernel-calls";
import { Program } from "../../program/program";
import { tailCallReach } from "../../program/program-arrays";
import { MapReadings, type Step } from "../../query/steps";
import { readXlatedBytes } from "../../sys/program-info";
import { Resources } from "../../sys/resources";
import { BPF_MAP_TYPE_LPM_TRIE, BPF_MAP_TYPE_PROG_ARRAY } from "../../uapi/bpf";
import { Observer, ObserverSet } from "../observer";
import { UNSEEN_RESULT } from "./call-site";
import { type StepHook, stepHook } from "./hooks";
import { type StepSetup, stepAtBreakpoint, stepAtExit } from "./programs";

const NAME = "tsbpf_steps";
const NEVER_SEEN =
  "steps leave out plain branches, tail calls, arrays, and the helpers that only read or compute";
/** A program can use 64 maps. */
const MOST_TRIES = 60;
/** A program that has replaced another is noticed within this time. */
const UNSETTLED_NS = 10_000_000_000n;

interface Caller {
  readonly hooks: readonly StepHook[];
  readonly arrays: readonly number[];
  readonly tries: readonly number[];
}

export interface SeenSteps {
  readonly steps: readonly Step[];
  /** False if some are missing. */
  readonly isWhole: boolean;
}

/** Keeps an observer on each kernel function that makes a step in some programs, or in those that they tail-call. */
export class StepWatch implements Disposable {
  private readonly observers = new ObserverSet<string>();
  private readonly hooks: StepHook[] = [];
  private readonly callers = new Map<number, Caller>();
  private readonly resolver = new JitResolver();
  private readonly maps: MapReadings;
  private readonly unseen = new Map<string, string>([["", NEVER_SEEN]]);
  /** For each function that has a breakpoint, the tries that its observer knows. */
  private readonly breakpoints = new Map<StepHook, string>();
  private entries: readonly number[] = [];
  private updatedAt = 0n;
  private readonly strangers = new Set<number>();

  constructor(
    private readonly slots: RunSlots,
    private readonly host: Host,
    onGuess: ((sentence: string) => void) | undefined,
  ) {
    this.maps = new MapReadings(onGuess);
  }

  /** The calls that were not looked at, since an observer had been interrupted on that CPU. */
  get missed(): bigint {
    return this.observers.missed;
  }

  /** Gives a sentence for each kind of step that cannot be seen. */
  update(entries: readonly number[]): string[] {
    this.entries = entries;
    const isFirst = this.callers.size === 0;
    this.resolver.scan();
    const callers = this.reach();
    const news = callers.flatMap(({ hooks }) => hooks).filter((it) => this.watch(it));
    const tries = [...new Set(callers.flatMap((it) => it.tries))].slice(0, MOST_TRIES);
    for (const hook of this.breakpoints.keys()) this.setBreakpoint(hook, tries);
    const late = isFirst
      ? []
      : news.map(({ symbol }) => `calls of ${symbol} before this line were not seen`);
    return [...this.unseen.values(), ...late];
  }

  /** The steps of a run that has ended at `time`. Other programs that ran meanwhile are left out. */
  decode(records: Buffer, time: bigint): SeenSteps {
    const steps: Step[] = [];
    let isWhole = true;
    for (let at = 0; at < records.length; ) {
      const hook = this.hooks[records.readUInt32LE(at + CALL_RECORD.hook)] as StepHook;
      // The return address may be the first of the next line.
      const address = records.readBigUInt64LE(at + CALL_RECORD.site) - 1n;
      const [call, length] = decodeCall(
        records.subarray(at),
        hook.helper,
        callCapture(hook.helper),
      );
      at += length;
      const location = this.resolver.locate(address, time);
      // A program may have been put into an array since the last look.
      if (location && !this.callers.has(location.programId) && this.isNew(location, time))
        this.reach();
      const place = location && this.callers.has(location.programId) ? location.place() : undefined;
      if (!place) {
        isWhole &&= !this.mayBeOwn(address, time, location?.programId);
        continue;
      }
      const isUnseen = this.breakpoints.has(hook) && call.result === BigInt(UNSEEN_RESULT);
      // In other hashes an element has only a pointer to its values.
      const isPlain =
        !hook.findsElement || /^(lru_)?hash$/.test(this.maps.get(call.mapId ?? 0)?.type ?? "");
      const seen = {
        ...call,
        ...(isUnseen && { result: undefined }),
        ...(!isPlain && { value: undefined }),
      };
      steps.push({ ...place, ...this.maps.describe(seen) });
    }
    return { steps, isWhole };
  }

  [Symbol.dispose](): void {
    this.observers[Symbol.dispose]();
  }

  private reach(): Caller[] {
    this.updatedAt = process.hrtime.bigint();
    const arraysOf = (id: number) =>
      (this.callers.get(id) ?? ifPossible(() => this.read(id)))?.arrays ?? [];
    return [...tailCallReach(this.entries, arraysOf)].flatMap((id) => this.callers.get(id) ?? []);
  }

  /** Each stranger is looked for once. */
  private isNew({ programId }: Location, time: bigint): boolean {
    return time > this.updatedAt && this.strangers.size < this.strangers.add(programId).size;
  }

  /** Whether a caller that is not known as one of the traced programs may be one that has just come or gone. */
  private mayBeOwn(address: bigint, time: bigint, programId: number | undefined): boolean {
    if (programId !== undefined) return this.callers.has(programId);
    if (this.host.get(kernelSymbolsIfAny).isInCore(address)) return false;
    return this.resolver.hasChangedNear(time, UNSETTLED_NS);
  }

  private read(id: number): Caller {
    using program = Program.byId(id);
    const info = program.info();
    const code = readXlatedBytes(program.fd, info);
    const calls = code && kernelCalls(code, this.host);
    if (!calls)
      this.unseen.set(
        "hidden",
        "no steps are seen: the kernel hides what programs call; is kernel.kptr_restrict 2?",
      );
    const types = program.mapIds(info).map((it) => {
      using map = BpfMap.byId(it, "read");
      return [it, map.info().type] as const;
    });
    const ofType = (type: number): number[] =>
      types.flatMap(([it, own]) => (own === type ? it : []));
    const hooks = calls?.flatMap((it) => stepHook(it) ?? []) ?? [];
    const caller = {
      hooks,
      arrays: ofType(BPF_MAP_TYPE_PROG_ARRAY),
      tries: ofType(BPF_MAP_TYPE_LPM_TRIE),
    };
    this.callers.set(id, caller);
    this.resolver.keep(id);
    return caller;
  }

  /** Gives whether the hook is new. */
  private watch(hook: StepHook): boolean {
    const { symbol } = hook;
    if (this.hooks.some((it) => it.symbol === symbol)) return false;
    this.hooks.push(hook);
    const setup = this.setup(hook);
    try {
      const code = { name: NAME, exit: (count: number) => stepAtExit(setup, count) };
      this.observers.set(symbol, Observer.onFunction(symbol, setup.kernel, code));
    } catch (error) {
      if (!(error instanceof TsbpfError)) throw error;
      if (symbol.startsWith("trie_") && process.arch === "x64") this.breakpoints.set(hook, "none");
      else
        this.unseen.set(
          symbol,
          `steps leave out ${hook.helper}: this kernel does not let ${symbol} be traced`,
        );
    }
    return true;
  }

  /** Newer kernels build the functions of tries without a place for a trampoline. */
  private setBreakpoint(hook: StepHook, all: readonly number[]): void {
    const { symbol, helper } = hook;
    const tries = helper === "map_lookup_elem" ? all : [];
    if (this.breakpoints.get(hook) === tries.join()) return;
    this.breakpoints.set(hook, tries.join());
    this.observers.keepOnly((it) => it !== symbol);
    const problem = `this kernel does not let ${symbol} be traced`;
    try {
      using opened = new Resources();
      const maps = tries.flatMap(
        (id) => opened.add(ifPossible(() => BpfMap.byId(id, "read"))) ?? [],
      );
      const setup = this.setup(hook);
      const code = stepAtBreakpoint(
        setup,
        maps.map((it) => [it.fd.number, it.layout.keySize]),
      );
      this.observers.set(symbol, Observer.onBreakpoint(setup.address, NAME, code));
      const result = tries.length > 0 ? "repeats the lookup for its result" : "has no result";
      this.unseen.set(
        symbol,
        `${problem}, so a hardware breakpoint stands in: it ${result}, and misses a call that interrupts bpf(2)`,
      );
    } catch (error) {
      if (!(error instanceof TsbpfError)) throw error;
      this.unseen.set(
        symbol,
        `steps leave out ${helper} in tries: ${problem}, and no breakpoint can be set (${error.message})`,
      );
    }
  }

  private setup(hook: StepHook): StepSetup {
    const { host, slots, hooks } = this;
    const address = host.get(kernelSymbolsIfAny).firstAddressOf(hook.symbol) ?? 0n;
    return { hook, number: hooks.indexOf(hook), address, slots, kernel: host.get(kernelBtf) };
  }
}
