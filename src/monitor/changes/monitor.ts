import { ifPossible, TsbpfError, within } from "../../base/errors";
import { kernelBtf } from "../../host/btf/kernel";
import { Host } from "../../host/host";
import { firstPidOf } from "../../host/process/first-pids";
import * as asm from "../../insn/assemble";
import type { StreamOptions } from "../../sys/event-wait";
import { EventWait } from "../../sys/event-wait";
import { Resources } from "../../sys/resources";
import { type AuthorScope, authorTest, currentPid } from "../../trace/authors";
import { EventRing, oneValueMap } from "../../trace/event-ring";
import { Looks } from "../../trace/looks";
import { BPF_JEQ } from "../../uapi/bpf";
import type { Change } from "./change";
import { EntryFilter } from "./entries";
import { ChangeObservers } from "./observers";
import { ChangeReader } from "./reader";
import { DRAFT_BYTES } from "./record";
import { type MapPlace, WatchedMap } from "./watched-map";

const STORES_UNSEEN =
  "a store through a pointer that a program has looked up, or through a mapping, cannot be seen";

/** A call is reported at its end, which may come a grace period after its effect. */
const SLOWEST_CALL_NS = 1_000_000_000n;

export interface ChangeMonitorOptions extends AuthorScope {
  /** Only the changes to this map. */
  readonly mapId?: number | undefined;
  /** Also a later map that has its name, or that is pinned at this path, as after an upgrade. */
  readonly follow?: MapPlace | undefined;
  /** Only the calls that fail. */
  readonly failed?: boolean | undefined;
  /** Also what programs update and delete in that map, and its evictions. */
  readonly programs?: boolean | undefined;
  /** Only the entries for which this holds, as in `MapView`. One that has no value passes unless its key rules it out. */
  readonly where?: string | undefined;
  /** Hears of what cannot be seen, if that is found later. */
  onWarning?(message: string): void;
  /** Hears of the formats of keys and values that only names suggest. */
  onGuess?(sentence: string): void;
}

/**
 * Reports each call of another process that changes BPF state or fails, with its author. Its
 * observers only read, and end with this process.
 * @throws FormatError if `where` is wrong.
 * @throws TsbpfError if the map, process or pod does not exist, or the kernel permits no observer.
 * @throws SystemError without CAP_SYS_ADMIN.
 * @kernel Linux 6.1, with BTF; on arm64, 6.5
 */
export class ChangeMonitor implements Disposable {
  /** A sentence for each kind of change that is not seen. */
  readonly unseen: readonly string[];
  private readonly resources: Resources;
  private readonly ring: EventRing;
  private readonly observers: ChangeObservers;
  private readonly reader: ChangeReader;
  private readonly looks: Looks | undefined;
  private readonly onlyFailures: boolean;
  /** With a filter, a removal that has no line may only have been left out. */
  private readonly seesAll: boolean;
  private readonly waiting: EventWait;

  constructor(options: ChangeMonitorOptions = {}) {
    const { mapId, programs, failed = false, where, pid, pod, cgroup } = options;
    if (programs && mapId === undefined) throw new TsbpfError("'programs' needs a map");
    if (programs && (pid ?? pod ?? cgroup) !== undefined)
      throw new TsbpfError(
        "a program runs for no process, so 'programs' takes neither 'pid' nor 'pod'",
      );
    using resources = new Resources();
    const host = resources.add(new Host());
    const filter = where === undefined ? undefined : within("where", () => new EntryFilter(where));
    this.reader = new ChangeReader(host, filter, options.onGuess);
    const map = mapId === undefined ? undefined : this.reader.maps.get(mapId);
    if (mapId !== undefined && !map)
      throw new TsbpfError(`map ${mapId} does not exist, or cannot be read`);
    if (map) filter?.compile(map);
    const watched =
      map &&
      new WatchedMap(mapId as number, map, options.follow, this.reader.maps, options.onWarning);
    this.reader.watched = watched;

    const [isOfAuthor, own] = [authorTest(options, resources), firstPidOf(process.pid) ?? -1];
    this.ring = resources.add(new EventRing("tsbpf_changes"));
    this.waiting = resources.add(new EventWait(() => [this.ring.maps.ring]));
    this.onlyFailures = failed;
    this.seesAll = !failed && (mapId ?? where ?? pid ?? pod ?? cgroup) === undefined;
    const isForeign = (to: asm.Label) => [...currentPid, ...asm.jumpIf(BPF_JEQ, 0, own, to)];
    const setup = {
      ...{ ...this.ring.maps, kernel: host.get(kernelBtf), mapId, onlyFailures: failed },
      keys: map && filter?.keysOf(map),
      mapName: watched?.keptName,
      isForeign,
      isChosen: (other: asm.Label) => [...isForeign(other), ...isOfAuthor(other)],
      newDraft: () =>
        resources.add(oneValueMap("tsbpf_draft", "percpu_array", DRAFT_BYTES)).fd.number,
    };
    this.observers = resources.add(new ChangeObservers(setup, host));
    if (programs && map) this.observers.watchWrites(map.type);
    if (programs) this.reader.noteCode();
    const look = () => ({ added: [], untraced: (watched ?? this.reader.history).look() });
    const onChange = ({ untraced }: { untraced: readonly string[] }): void => {
      for (const it of untraced) options.onWarning?.(it);
    };
    this.looks = watched || !filter ? resources.add(new Looks(look, onChange)) : undefined;
    within("can't watch bpf(2)", () => this.observers.watchCalls());
    const others =
      map && !programs
        ? ["what programs write is not shown; 'programs' adds their updates and deletes"]
        : [];
    this.unseen = [
      ...this.observers.unseen,
      ...(this.looks?.untraced ?? []),
      ...others,
      ...(map ? [STORES_UNSEEN] : []),
    ];
    this.resources = resources.move();
  }

  /** The calls that were not reported: they found no room, or were `skipped`. */
  get lost(): bigint {
    return this.skipped + this.ring.counter(0);
  }

  /** The calls for which the kernel did not run an observer, since that was interrupted on their CPU. Some may not have been wanted. */
  get skipped(): bigint {
    return this.observers.missed;
  }

  /** The failures that were left out, since they looked like a loader's feature probes. */
  get probes(): number {
    return this.reader.probes;
  }

  /** The changes, many at a time. The signal detaches the observers, and the loop ends with what they had sent. */
  async *batches(options: StreamOptions = {}): AsyncGenerator<Change[]> {
    for await (const changes of this.waiting.stream(() => this.read(), options))
      if (changes.length > 0) yield changes;
    if (!options.signal?.aborted) return;
    if (this.seesAll) ifPossible(() => this.reader.history.look());
    this.detach();
    for (let changes = this.read(0n); changes; changes = this.read(0n))
      if (changes.length > 0) yield changes;
  }

  /** Undefined if nothing is waiting. */
  private read(delay = SLOWEST_CALL_NS): Change[] | undefined {
    const { reader, ring } = this;
    const [now, wallTime] = [process.hrtime.bigint(), (it: bigint) => ring.wallTime(it)];
    const [batch] = ring.waiting();
    if (!batch) {
      const vanished = reader.vanished(now - delay, wallTime);
      return this.seesAll && vanished.length > 0 ? vanished : undefined;
    }
    const all = batch.flatMap(([event]) => reader.read(event, wallTime) ?? []);
    return this.onlyFailures ? all.filter(({ result }) => result !== "ok") : all;
  }

  detach(): void {
    for (const it of [this.looks, this.observers]) it?.[Symbol.dispose]();
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }
}
