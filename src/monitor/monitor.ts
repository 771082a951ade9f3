import { ifPossible, unlessErrno, unlessRefused } from "../base/errors";
import { kernelBtf } from "../host/btf/kernel";
import { Processes, processName } from "../host/process/processes";
import { identify, type ProgramIdentity } from "../machine/identity";
import { Program } from "../program/program";
import { EventWait, type StreamOptions } from "../sys/event-wait";
import { objectIds } from "../sys/objects";
import { bootTime, clockNanoseconds } from "../sys/process";
import { Resources } from "../sys/resources";
import { BPF_OBJ_NAME_LEN } from "../uapi/bpf";
import { EPERM } from "../uapi/errno";
import { CLOCK_REALTIME } from "../uapi/system";
import { LoadProbe } from "./load-probe";
import { SideBand, type SideBandRecord } from "./side-band";

/** What is known of a program. A member is undefined where the kernel no longer tells. */
interface KnownProgram {
  readonly type?: string | undefined;
  readonly name?: string | undefined;
  /** The process that loaded it, in an unload too. Undefined if the load was not seen. */
  readonly pid?: number | undefined;
  readonly comm?: string | undefined;
}

export interface ProgramEvent extends KnownProgram {
  readonly kind: "load" | "unload";
  /** In nanoseconds since the epoch. */
  readonly time: bigint;
  readonly id: number;
  readonly tag: string;
}

/** Loads and unloads that came faster than they were read. */
export interface LostEvents {
  readonly kind: "lost";
  /** When the loss was noticed. */
  readonly time: bigint;
  readonly count: number;
}

export type MonitorEvent = ProgramEvent | LostEvents;

/**
 * Reports every load and unload of a program on the machine, in order.
 * @throws SystemError without CAP_PERFMON.
 * @kernel Linux 5.1; 5.5 for the types of short-lived programs
 */
export class ProgramMonitor implements Disposable {
  private readonly resources: Resources;
  private readonly probe: LoadProbe | undefined;
  private readonly sideBand: SideBand;
  private readonly waiting: EventWait;
  private readonly programs = new Map<number, KnownProgram>();
  /** Followed from record to record, since a loader may be gone before /proc can be asked. */
  private readonly processNames = new Map<number, string | undefined>();
  /** By thread: the name of the program whose load is announced next. */
  private readonly comingNames = new Map<number, string>();
  private lostReported = 0;

  constructor() {
    using resources = new Resources();
    // First, so that its own load is not reported.
    this.probe = resources.add(unlessRefused(() => new LoadProbe(kernelBtf())));
    this.sideBand = resources.add(new SideBand());
    this.waiting = resources.add(new EventWait(() => this.sideBand.fds));
    for (const pid of new Processes().ids()) this.processNames.set(pid, this.processName(pid));
    for (const id of loadedIds()) this.programs.set(id, identifyLoaded(id) ?? {});
    this.resources = resources.move();
  }

  /** Takes the events that are waiting. Undefined if there are none, and none about to come. */
  read(): MonitorEvent[] | undefined {
    const boot = bootTime();
    const events: MonitorEvent[] = this.sideBand
      .read()
      .flatMap((it) => this.follow(it, boot) ?? []);
    const count = this.sideBand.lost - this.lostReported;
    if (count > 0) {
      events.push({ kind: "lost", time: clockNanoseconds(CLOCK_REALTIME), count });
      this.lostReported += count;
      this.forgetUnloaded();
    }
    return events.length > 0 || this.sideBand.hasMore ? events : undefined;
  }

  /** Takes the events as they come, many at a time. */
  batches(options: StreamOptions = {}): AsyncGenerator<MonitorEvent[]> {
    return this.waiting.stream(() => this.read(), options);
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }

  private follow(record: SideBandRecord, boot: bigint): ProgramEvent | undefined {
    const { processNames, comingNames, programs } = this;
    switch (record.kind) {
      case "load":
      case "unload": {
        const { kind, id, tag } = record;
        const known =
          kind === "load" ? this.identifyNew(id, record) : (programs.get(id) ?? this.recall(id));
        if (kind === "load") programs.set(id, known);
        else programs.delete(id);
        const { type, name, pid, comm } = known;
        return { kind, time: boot + record.time, id, tag, type, name, pid, comm };
      }
      case "function":
        if (!comingNames.has(record.tid)) comingNames.set(record.tid, record.name);
        break;
      case "rename":
        processNames.set(record.process, record.comm);
        break;
      case "fork":
        processNames.set(record.process, processNames.get(record.parent));
        break;
      case "exit":
        processNames.delete(record.process);
        break;
      case "gap":
        processNames.clear();
        comingNames.clear();
        break;
    }
    return undefined;
  }

  private identifyNew(id: number, { pid, tid }: SideBandRecord): KnownProgram {
    const symbol = this.comingNames.get(tid);
    this.comingNames.delete(tid);
    // Opening the program comes last, since that can delay its unloading.
    const noted = this.probe?.recall(id);
    const identity = noted && symbol !== undefined ? noted : (identifyLoaded(id) ?? noted);
    return {
      type: identity?.type,
      name: fullName(identity?.name, symbol),
      pid: pid || undefined,
      comm: pid ? this.processName(pid) : undefined,
    };
  }

  private recall(id: number): KnownProgram {
    return this.probe?.recall(id) ?? {};
  }

  private processName(pid: number): string | undefined {
    return this.processNames.get(pid) ?? processName(pid);
  }

  /** Drops what the lost events would have ended. */
  private forgetUnloaded(): void {
    this.comingNames.clear();
    const loaded = new Set(loadedIds());
    for (const id of this.programs.keys()) if (!loaded.has(id)) this.programs.delete(id);
  }
}

/** The main function's symbol completes a name that the kernel cut, as in `Program.name`. */
function fullName(name: string | undefined, symbol: string | undefined): string | undefined {
  if (name === undefined) return symbol;
  return (name.length === BPF_OBJ_NAME_LEN - 1 && symbol) || name;
}

/** None without CAP_SYS_ADMIN, which the events themselves do not need. */
function loadedIds(): number[] {
  return unlessErrno([EPERM], () => [...objectIds("prog")]) ?? [];
}

function identifyLoaded(id: number): ProgramIdentity | undefined {
  return ifPossible(() => {
    using program = Program.byId(id);
    return identify(program);
  });
}
