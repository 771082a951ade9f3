import { cString } from "../base/bytes";
import { asOperation, TsbpfError, unlessErrno } from "../base/errors";
import type { Btf } from "../btf/btf";
import { readBtfById } from "../host/btf/handle";
import { onlineCpus } from "../host/kernel/cpus";
import { mainFunctionType, programInfo } from "../program/info";
import type { Program } from "../program/program";
import { trampolineHazard } from "../program/trampoline";
import { bpfOpen } from "../sys/bpf";
import { whyProgramIsForbidden } from "../sys/capabilities";
import { loadProgram, type ProgramAttributes } from "../sys/create";
import type { Fd } from "../sys/fd";
import { openById } from "../sys/objects";
import { openPerfEvent } from "../sys/perf-event";
import { withReasons } from "../sys/refusal";
import { Resources } from "../sys/resources";
import { syscall } from "../sys/syscall";
import * as bpf from "../uapi/bpf";
import { raw_tracepoint_attr } from "../uapi/bpf-attr";
import { E2BIG, EACCES, EPERM } from "../uapi/errno";
import { PERF_EVENT_IOC_SET_BPF, PERF_TYPE_BREAKPOINT } from "../uapi/perf-event";

/** The kernel takes a function whose BTF it does not trust for one with this many. */
const MOST_ARGUMENTS = 5;
/** HW_BREAKPOINT_X */
const ON_EXECUTION = 4;

const CROWDED = {
  [E2BIG]: "it has as many tracing programs as the kernel allows; end another trace or monitor",
};

/** The kernel permits no observer, whatever it is put on. */
export class TracingForbidden extends TsbpfError {}

/** The result of a function lies after its arguments, so the code at its exit depends on their number. */
export interface ObserverCode {
  readonly name: string;
  readonly entry?: Buffer | undefined;
  readonly exit?: ((argumentCount: number) => Buffer) | undefined;
}

/** Whether an extension's function has the form of a program's: it takes a packet, and returns a number. */
export function takesOnlyPacket(extension: Program): boolean {
  const info = extension.info();
  const btf = readBtfById(info.btf_id);
  const main = btf.expect(mainFunctionType(extension.fd, info) ?? 0, "func");
  const { params, type: returnType } = btf.expect(main.type, "func_proto");
  const pointer = params.length === 1 && returnType ? btf.resolve(params[0]?.type ?? 0) : undefined;
  return (
    pointer?.kind === "ptr" && ["xdp_md", "__sk_buff"].includes(btf.resolve(pointer.type).name)
  );
}

/** What watches one place. */
export interface Watcher extends Disposable {
  /** The runs that it missed, since it was running on that CPU already. */
  readonly missed: bigint;
  detach(): void;
}

/** Programs of tsbpf's own that watch one place. Each way to make one throws a TsbpfError that says why it cannot. */
export class Observer implements Watcher {
  private readonly programs: Fd[] = [];
  private readonly links = new Resources();

  static onProgram(target: Program, code: ObserverCode): Observer {
    const info = target.info();
    const mainFunction = mainFunctionType(target.fd, info);
    if (mainFunction === undefined) throw new TsbpfError("it was loaded without BTF");
    if (info.jited_prog_len === 0) throw new TsbpfError("it is not JIT-compiled");
    const hazard = trampolineHazard(target);
    if (hazard) throw new TsbpfError(hazard);
    const place = { attach_prog_fd: target.fd.number, attach_btf_id: mainFunction };
    // Only the right count lets the result be read, if the larger one is tried first.
    return new Observer((it) => it.trace(code, place, [MOST_ARGUMENTS, 1]));
  }

  /** `module` is the id of the BTF object, if `btf` is a module's. */
  static onFunction(name: string, btf: Btf, code: ObserverCode, module?: number): Observer {
    const id = btf.find(name, "func");
    if (id === undefined) throw new TsbpfError(`the kernel's BTF has no function ${name}`);
    const { params } = btf.expect(btf.expect(id, "func").type, "func_proto");
    using owner = module === undefined ? undefined : openById("btf", module);
    const place = { attach_prog_fd: owner?.number, attach_btf_id: id };
    // A struct that is passed by value takes a word for each 8 bytes.
    const words = params.reduce((sum, it) => sum + Math.ceil(btf.sizeOf(it.type) / 8), 0);
    return new Observer((it) => it.trace(code, place, [words]));
  }

  static onTracepoint(tracepoint: string, prog_name: string, insns: Buffer): Observer {
    return new Observer((it) => {
      const program = it.load({ prog_type: bpf.BPF_PROG_TYPE_RAW_TRACEPOINT, prog_name, insns });
      it.open(program, tracepoint);
    });
  }

  /** Takes one of the few hardware breakpoints of each CPU. */
  static onBreakpoint(bp_addr: bigint, prog_name: string, insns: Buffer): Observer {
    return new Observer((it) => {
      const program = it.load({ prog_type: bpf.BPF_PROG_TYPE_PERF_EVENT, prog_name, insns });
      const breakpoint = { type: PERF_TYPE_BREAKPOINT, bp_type: ON_EXECUTION, bp_addr, bp_len: 8 };
      for (const cpu of onlineCpus()) {
        const event = it.links.add(openPerfEvent({ ...breakpoint, sample_period: 1 }, { cpu }));
        syscall("ioctl", event.number, PERF_EVENT_IOC_SET_BPF, program.number);
      }
    });
  }

  private constructor(attach: (observer: Observer) => void) {
    using undo = new Resources();
    undo.add(this);
    attach(this);
    undo.move();
  }

  get missed(): bigint {
    return this.programs.reduce((sum, it) => sum + programInfo(it).recursion_misses, 0n);
  }

  detach(): void {
    this.links[Symbol.dispose]();
  }

  [Symbol.dispose](): void {
    this.detach();
    for (const program of this.programs.splice(0)) program[Symbol.dispose]();
  }

  /** The exit comes first and goes last, so that no run starts which it does not end. */
  private trace(
    { name, entry, exit }: ObserverCode,
    place: ProgramAttributes,
    counts: number[],
  ): void {
    const common = { ...place, prog_type: bpf.BPF_PROG_TYPE_TRACING, prog_name: name };
    const load = (expected_attach_type: number, insns: Buffer): Fd =>
      this.load({ ...common, expected_attach_type, insns });
    const [first = 0, second] = counts;
    const programs = [
      exit &&
        ((second && unlessErrno([EACCES], () => load(bpf.BPF_TRACE_FEXIT, exit(first)))) ||
          load(bpf.BPF_TRACE_FEXIT, exit(second ?? first))),
      entry && load(bpf.BPF_TRACE_FENTRY, entry),
    ];
    for (const program of programs) if (program) this.open(program);
  }

  private load(attributes: ProgramAttributes): Fd {
    const kind = attributes.attach_btf_id ? "an fexit program" : "a tracing program";
    const program = asOperation(`the kernel refuses ${kind} on it`, () =>
      unlessErrno([EPERM], () => loadProgram(attributes)),
    );
    if (!program) {
      const why = whyProgramIsForbidden(["CAP_BPF", "CAP_PERFMON"]);
      throw new TracingForbidden(`the kernel does not permit ${kind}; ${why}`);
    }
    this.programs.push(program);
    return program;
  }

  private open(program: Fd, tracepoint?: string): void {
    const attributes = {
      prog_fd: program.number,
      name: tracepoint ? cString(tracepoint) : undefined,
    };
    this.links.add(
      asOperation(
        `the kernel does not attach ${tracepoint ? `a program to ${tracepoint}` : "an fexit program to it"}`,
        () =>
          withReasons(CROWDED, () =>
            bpfOpen(bpf.BPF_RAW_TRACEPOINT_OPEN, raw_tracepoint_attr, attributes),
          ),
      ),
    );
  }
}

/** Observers by a name or an id, with the runs that they have missed, those that have gone included. */
export class ObserverSet<Key> implements Disposable {
  private readonly observers = new Map<Key, Watcher>();
  private missedByGone = 0n;

  get missed(): bigint {
    return [...this.observers.values()].reduce((sum, it) => sum + it.missed, this.missedByGone);
  }

  has(key: Key): boolean {
    return this.observers.has(key);
  }

  set(key: Key, observer: Watcher): void {
    this.observers.set(key, observer);
  }

  /** An observer keeps its program loaded. */
  keepOnly(isWanted: (key: Key) => boolean): void {
    for (const [key, it] of this.observers) {
      if (isWanted(key)) continue;
      using observer = it;
      observer.detach();
      this.missedByGone += observer.missed;
      this.observers.delete(key);
    }
  }

  [Symbol.dispose](): void {
    this.keepOnly(() => false);
  }
}
