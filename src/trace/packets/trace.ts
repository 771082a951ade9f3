import { TsbpfError } from "../../base/errors";
import { groupBy } from "../../base/records";
import { Host } from "../../host/host";
import { mapEntries } from "../../map/bulk/read";
import { countKey, decodeEvent, eventOfKey } from "../../packet/observer/event";
import { LOST_AT, UNREAD_AT } from "../../packet/observer/program";
import { COUNT_VALUE_BYTES } from "../../packet/observer/report";
import type { StreamOptions } from "../../sys/event-wait";
import { Resources } from "../../sys/resources";
import { Looks, type TracedProgram } from "../looks";
import { EventNames, isOwnDrop, type Judgement, KERNEL_HOOK, type PacketEvent } from "./events";
import { PacketObservers } from "./observers";
import { type PacketScope, resolveScope } from "./places";
import { createMaps, type PacketTraceOptions, type TraceMaps } from "./setup";

/** A path must be named while its programs and maps are still there. */
const PATHS_MS = 100;

/** With `explain`, the packets of one path. Its steps have no keys and values, since those differ. */
export interface VerdictCount extends Judgement {
  /** The types of the hooks that the program is on. */
  readonly hooks: readonly string[];
  readonly packets: bigint;
  readonly bytes: bigint;
}

/**
 * Observes the XDP, tc, tcx, netkit and cgroup_skb programs, through an fexit program on each, and the
 * kernel's own drops. While the event loop runs, it picks up the programs that come later. It changes
 * no packet, verdict or attachment.
 * @throws FormatError if `where` is wrong.
 * @throws TsbpfError if the namespace or the device does not exist, or nothing can be traced.
 * @throws SystemError without CAP_SYS_ADMIN.
 * @kernel Linux 5.8, with BTF; on arm64, 6.0
 */
export class PacketTrace implements Disposable {
  /** The programs, namespaces, cgroups, drops and steps that are not traced, each with the reason. */
  readonly untraced: string[];
  private readonly resources: Resources;
  private readonly maps: TraceMaps;
  private readonly observers: PacketObservers;
  private readonly looks: Looks;
  private readonly names: EventNames;
  /** What the first event of each count has said. */
  private readonly paths = new Map<string, Judgement>();

  constructor(options: PacketTraceOptions = {}) {
    using resources = new Resources();
    const host = resources.add(new Host());
    this.maps = createMaps(options, host);
    const observers = resources.add(
      new PacketObservers(resolveScope(options), this.maps, host, options.onGuess),
    );
    this.observers = observers;
    this.names = new EventNames(observers, this.maps.ring, host);
    this.looks = resources.add(new Looks(() => observers.update(), options.onChange));
    if (this.maps.counts) {
      const timer = setInterval(() => this.readPaths(), PATHS_MS).unref();
      resources.defer(() => clearInterval(timer));
    }
    this.untraced = this.looks.untraced;
    const seesDrops = options.programId === undefined && observers.drops.isObserving;
    if (!observers.hasChosenProgram && !seesDrops) {
      const refusals = this.untraced.filter((it) => / cannot be traced: /.test(it));
      throw new TsbpfError(refusals.join("\n") || whyNothing(options));
    }
    this.resources = resources.move();
  }

  /** All that have been traced so far. */
  get programs(): TracedProgram[] {
    return [...this.observers.programs.programs.values()];
  }

  /** The runs and drops that matched and were not reported, and those that could not be looked at. */
  get lost(): bigint {
    const { programs, drops } = this.observers;
    return programs.missed + drops.observers.missed + this.maps.ring.counter(LOST_AT);
  }

  /** With `explain`: the runs that have `steps_lost`, and the calls that could not be looked at. */
  get lostSteps(): bigint {
    return this.names.lacking + (this.observers.steps?.missed ?? 0n);
  }

  /** The runs whose packets had headers out of reach, which `where` and the events then lack. */
  get unread(): bigint {
    return this.maps.ring.counter(UNREAD_AT);
  }

  /** The events, many at a time. The signal detaches the observers, and the loop ends with what they had sent. */
  async *batches(options: StreamOptions = {}): AsyncGenerator<PacketEvent[]> {
    if (this.maps.counts) throw new TsbpfError("a trace of counts has no events");
    for await (const batch of this.maps.ring.batches(options, () => this.detach()))
      yield batch.map((it) => this.names.event(it)).filter(isOwnDrop);
  }

  /** The totals so far of a trace of `counts`, by program and verdict, and with `explain` by path. */
  counts(): VerdictCount[] {
    if (!this.maps.counts) throw new TsbpfError("only a trace of counts has them");
    const entries = [...mapEntries(this.maps.counts)];
    this.readPaths();
    const judged = ([key]: [Buffer, Buffer]): Judgement =>
      this.paths.get(key.toString("hex")) ??
      this.names.judgement(decodeEvent(eventOfKey(key)), undefined);
    // The kernel tells apart what reads alike, such as two copies of one line.
    const alike = groupBy(
      entries.map((it) => ({ judgement: judged(it), value: it[1] })),
      ({ judgement }) => JSON.stringify(judgement),
    );
    const counts = Array.from(alike.values(), (all): VerdictCount => {
      const { program, ...rest } = (all[0] as (typeof all)[0]).judgement;
      const hooks = this.observers.places.flatMap(
        (it) => (it.key.programId === program.id && it.hookTypes) || [],
      );
      const sum = (offset: number): bigint => {
        let total = 0n;
        for (const { value } of all)
          for (let at = offset; at < value.length; at += COUNT_VALUE_BYTES)
            total += value.readBigUInt64LE(at);
        return total;
      };
      return {
        program,
        hooks: program.id ? [...new Set(hooks)] : [KERNEL_HOOK],
        ...rest,
        packets: sum(0),
        bytes: sum(8),
      };
    });
    const rank = ({ program }: VerdictCount): number => program.id || Number.MAX_SAFE_INTEGER;
    return counts
      .filter(isOwnDrop)
      .sort((a, b) => rank(a) - rank(b) || Number(b.packets - a.packets));
  }

  /** Stops observing. The counts stay. */
  detach(): void {
    this.looks[Symbol.dispose]();
    this.observers.detach();
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }

  private readPaths(): void {
    for (const [event, attachment] of [...this.maps.ring.waiting()].flat()) {
      const judgement = this.names.judgement(decodeEvent(event), attachment);
      const steps = judgement.steps?.map(({ key, value, ifindex, ...rest }) => rest);
      this.paths.set(countKey(event).toString("hex"), { ...judgement, ...(steps && { steps }) });
    }
  }
}

function whyNothing({ netns, device }: PacketScope): string {
  const place = netns === undefined && device === undefined ? "" : " there";
  return `the program is on no XDP, tc, tcx, netkit or cgroup_skb hook${place}; one that a tail call reaches is traced through the program that is attached`;
}
