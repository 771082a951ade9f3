import { TsbpfError } from "../../base/errors";
import { kernelBtf } from "../../host/btf/kernel";
import { Host } from "../../host/host";
import type { ProcessDescription } from "../../host/process/workload";
import { runSlotsBytes } from "../../insn/run-slots";
import type { Hook } from "../../link/hook/hook";
import { keyOf, programWith } from "../../machine/model";
import { findOwners, NO_OWNER } from "../../machine/owners";
import { readDataPath, readMachine } from "../../machine/read/read";
import { ReferenceGraph } from "../../machine/references";
import type { Program } from "../../program/program";
import { errnoName, type Step } from "../../query/steps";
import type { StreamOptions } from "../../sys/event-wait";
import { Resources } from "../../sys/resources";
import { AUTHOR, AuthorNames, type AuthorScope, authorTest } from "../authors";
import { EventRing, oneValueMap, type TaggedEvent } from "../event-ring";
import { Looks, type TraceChange, type TracedProgram } from "../looks";
import type { ObserverCode } from "../observer";
import { ProgramObservers, type Wanted } from "../program-observers";
import { StepWatch } from "../steps/watch";
import type { DenialDetails } from "./details";
import { cgroupOperation, lsmOperation, type Operation } from "./operations";
import { DENIAL, type DenialSetup, denialObserver } from "./program";

export interface DenialTraceOptions extends AuthorScope {
  /** Each denial has the steps of its run. */
  readonly explain?: boolean | undefined;
  /** Hears of the programs that are attached later, and of what cannot be traced then. */
  onChange?(change: TraceChange): void;
  /** Hears of the formats of keys and values that only names suggest. */
  onGuess?(sentence: string): void;
}

/** One refusal by a cgroup or an LSM program. */
export interface Denial {
  /** In nanoseconds since the epoch. */
  readonly time: bigint;
  readonly process: ProcessDescription;
  /** `connect`, `bind`, `sendmsg`, `socket`, `getsockopt`, `setsockopt`, `sysctl`, `device`, or an LSM hook. */
  readonly operation: string;
  readonly details: DenialDetails;
  /** Such as `EPERM`. */
  readonly errno: string;
  readonly program: TracedProgram;
  /** Whom the program is there for, as `top` names it. */
  readonly owner: string;
  readonly steps?: readonly Step[] | undefined;
  /** Some of them are missing. */
  readonly steps_lost?: true | undefined;
}

/**
 * Observes every cgroup and LSM program that can refuse a process something. While the event loop
 * runs, it picks up those that come later. It changes no result.
 * @throws TsbpfError if the process, pod or cgroup does not exist, or the kernel permits no observer.
 * @throws SystemError without CAP_SYS_ADMIN.
 * @kernel Linux 5.8, with BTF; on arm64, 6.0
 */
export class DenialTrace implements Disposable {
  /** The programs, cgroups and steps that are not traced, each with the reason. */
  readonly untraced: string[];
  private readonly resources: Resources;
  private readonly ring: EventRing;
  private readonly observers: ProgramObservers;
  private readonly steps: StepWatch | undefined;
  private readonly looks: Looks;
  private readonly setup: DenialSetup;
  private readonly authors = new AuthorNames();
  private readonly operations = new Map<number, Operation>();
  private readonly owners = new Map<number, string>();
  private lacking = 0n;

  constructor(options: DenialTraceOptions = {}) {
    using resources = new Resources();
    const [host, withSteps] = [resources.add(new Host()), options.explain ?? false];
    const isChosen = authorTest(options, resources);
    this.ring = resources.add(new EventRing("tsbpf_denials"));
    const runs = resources.add(oneValueMap("tsbpf_runs", "percpu_array", runSlotsBytes(withSteps)));
    this.setup = {
      ...this.ring.maps,
      kernel: host.get(kernelBtf),
      slots: { map: runs.fd.number, withSteps },
      isChosen,
    };
    this.steps = withSteps
      ? resources.add(new StepWatch(this.setup.slots, host, options.onGuess))
      : undefined;
    this.observers = resources.add(new ProgramObservers());
    this.looks = resources.add(new Looks(() => this.look(), options.onChange));
    this.untraced = this.looks.untraced;
    if (this.observers.isForbidden) throw new TsbpfError(this.untraced[0]);
    this.resources = resources.move();
  }

  /** All that have been traced so far. */
  get programs(): TracedProgram[] {
    return [...this.observers.programs.values()];
  }

  /** The denials that were not reported, and the runs that could not be looked at. */
  get lost(): bigint {
    return this.observers.missed + this.ring.counter(0);
  }

  /** With `explain`: the denials that have `steps_lost`, and the calls that could not be looked at. */
  get lostSteps(): bigint {
    return this.lacking + (this.steps?.missed ?? 0n);
  }

  /** The denials, many at a time. The signal detaches the observers, and the loop ends with what they had sent. */
  async *batches(options: StreamOptions = {}): AsyncGenerator<Denial[]> {
    for await (const batch of this.ring.batches(options, () => this.detach()))
      yield batch.map((it) => this.denial(it));
  }

  detach(): void {
    for (const it of [this.looks, this.observers, this.steps]) it?.[Symbol.dispose]();
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }

  private look(): TraceChange {
    const graph = new ReferenceGraph(readDataPath());
    const wanted = new Map<number, Wanted>();
    for (const { programId: id, hook } of [...graph.machine.links, ...graph.machine.attachments]) {
      if (!hook) continue;
      const { name = "", type } = graph.programs.get(id) ?? {};
      if (type === "lsm" || (hook.kind === "cgroup" && cgroupOperation(hook.type)))
        wanted.set(id, { name, code: (program) => this.codeFor(program, hook) });
    }
    // The steps first, so that the first denial has them. Owners too, before tsbpf holds anything.
    const unseen = this.steps?.update([...wanted.keys()]) ?? [];
    const unowned = [...wanted.keys()].filter((id) => !this.owners.has(id));
    const owners = unowned.length > 0 ? findOwners(new ReferenceGraph(readMachine())) : undefined;
    for (const id of unowned) this.owners.set(id, owners?.get(keyOf(programWith(id))) ?? NO_OWNER);
    const { added, untraced } = this.observers.update(wanted);
    return { added, untraced: [...untraced, ...graph.machine.unseen, ...unseen] };
  }

  private codeFor(program: Program, hook: Hook): ObserverCode | undefined {
    const { kernel } = this.setup;
    const { id, attach_btf_id } = program.info();
    const lsmHook = attach_btf_id || (hook.kind === "kernel" && kernel.find(hook.symbol, "func"));
    const operation = lsmHook
      ? lsmOperation(kernel, lsmHook)
      : hook.kind === "cgroup" && cgroupOperation(hook.type);
    if (!operation && !lsmHook)
      throw new TsbpfError("the kernel does not tell which hook it is on");
    if (!operation) return undefined;
    this.operations.set(id, operation);
    return denialObserver(this.setup, id, operation, hook.kind === "cgroup");
  }

  private denial([event, attachment]: TaggedEvent): Denial {
    const [id, time] = [event.readUInt32LE(DENIAL.programId), event.readBigUInt64LE(AUTHOR.time)];
    const operation = this.operations.get(id) as Operation;
    let at: number = DENIAL.details;
    const details = operation.details.map(({ size, read }) => {
      at += size;
      return read(event.subarray(at - size, at));
    });
    const { steps = [], isWhole = false } =
      (attachment && this.steps?.decode(attachment, time)) ?? {};
    const isLacking = this.steps && (!isWhole || event.readUInt32LE(DENIAL.lacksSteps) !== 0);
    if (isLacking) this.lacking++;
    return {
      time: this.ring.wallTime(time),
      process: this.authors.describe(event),
      operation: operation.name,
      details: Object.assign({}, ...details),
      errno: errnoName(-event.readInt32LE(DENIAL.error)),
      program: this.observers.programs.get(id) as TracedProgram,
      owner: this.owners.get(id) ?? NO_OWNER,
      ...(this.steps && { steps }),
      ...(isLacking && { steps_lost: true }),
    };
  }
}
