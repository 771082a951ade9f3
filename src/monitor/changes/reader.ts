// From the observers' records to changes.

import { statSync } from "node:fs";
import { readCString } from "../../base/bytes";
import { ifPossible } from "../../base/errors";
import { Recent } from "../../base/recent";
import { definedMembers } from "../../base/records";
import { readTextIfPossible } from "../../file/input";
import type { Host } from "../../host/host";
import { KernelSymbols, kernelSymbolsIfAny } from "../../host/kernel/kallsyms";
import { mountsOfType } from "../../host/mounts";
import { JitResolver } from "../../program/jit-resolver";
import { errnoName, MapReadings } from "../../query/steps";
import { decodeStruct } from "../../sys/struct";
import { fileCall } from "../../sys/syscall";
import { AuthorNames } from "../../trace/authors";
import { pathInFileSystem } from "../../trace/denials/details";
import { UNSEEN_RESULT } from "../../trace/steps/call-site";
import * as bpf from "../../uapi/bpf";
import { batch_attr, map_create_attr, map_elem_attr, prog_load_attr } from "../../uapi/bpf-attr";
import { ENOENT } from "../../uapi/errno";
import { AttachmentChanges } from "./attachments";
import type { Change, ChangeDetails, ChangedObject } from "./change";
import { COMMANDS } from "./commands";
import { type EntryFilter, rawEntries, readEntry, type SeenMap } from "./entries";
import { History } from "./history";
import { commandName, isFeatureProbe, isRoutine, whyCallFailed } from "./reasons";
import { type ChangeRecord, decodeChange, type SeenObject } from "./record";
import type { Prelude } from "./requests";
import type { WatchedMap } from "./watched-map";

const ATTACHING = [
  bpf.BPF_PROG_ATTACH,
  bpf.BPF_PROG_DETACH,
  bpf.BPF_LINK_CREATE,
  bpf.BPF_RAW_TRACEPOINT_OPEN,
];
const MOST_THREADS = 1024;
const MOST_QDISCS = 1024;
const NO_PRELUDE: Prelude = { named: [], defaultMode: undefined, endedQdiscs: [] };
/** By the operations of a pin's inode, in the order of a record's objects. */
const PINNED = ["bpf_map_iops", "bpf_prog_iops", "bpf_link_iops"];

function presentSymbols(): KernelSymbols {
  return new KernelSymbols(readTextIfPossible("/proc/kallsyms") ?? "");
}

export class ChangeReader {
  readonly history = new History();
  readonly maps: MapReadings;
  watched: WatchedMap | undefined;
  private symbolsAtStart: KernelSymbols | undefined;
  private readonly resolver = new JitResolver();
  /** The failures that were taken for feature probes. */
  probes = 0;
  private readonly authors = new AuthorNames();
  private readonly attachments = new AttachmentChanges(this.history, this.authors);
  /** By thread. */
  private readonly preludes = new Recent<number, Prelude>(MOST_THREADS);
  /** The count with which each thread's batch began. */
  private readonly counts = new Recent<number, number>(MOST_THREADS);
  private readonly trampolines = new Recent<bigint, boolean>(MOST_THREADS);

  constructor(
    private readonly host: Host,
    private readonly filter: EntryFilter | undefined,
    onGuess: ((sentence: string) => void) | undefined,
  ) {
    this.maps = new MapReadings(onGuess);
  }

  /** Once the observers of programs' writes are attached: the last records are read when their trampolines have gone. */
  noteCode(): void {
    this.resolver.scan();
    this.symbolsAtStart = presentSymbols();
  }

  /** Undefined for a record that makes no change of its own, or none that is wanted. */
  read(event: Buffer, wallTime: (time: bigint) => bigint): Change | undefined {
    const record = decodeChange(event);
    const [first] = record.objects;
    if (this.watched && first?.kind === "map" && !this.watched.includes(first.id)) return undefined;
    const details = this.detailsOf(record);
    const isOfProcess = record.source !== "write" && record.source !== "eviction";
    if (
      !details ||
      (isOfProcess && record.isOfOther) ||
      (this.filter && details.object?.kind !== "map")
    )
      return undefined;
    const { time, result } = record;
    const author = isOfProcess ? this.authors.describe(event) : undefined;
    const outcome = {
      result: details.result ?? (result < 0 ? errnoName(-result) : "ok"),
      reason: details.reason,
    };
    const { reason, result: _, ...rest } = details;
    return definedMembers({ time: wallTime(time), process: author }, rest, outcome);
  }

  /** The programs that have left their hooks without a call that was seen. All records up to the time have been read. */
  vanished(until: bigint, wallTime: (time: bigint) => bigint): Change[] {
    const { history } = this;
    return history
      .takeVanished(until)
      .map(({ attachment: { programId, hook }, time, movedTo }) => ({
        ...{
          time: wallTime(time),
          operation: movedTo ? "moved" : "gone",
          object: history.program(programId),
          target: history.text(hook),
        },
        ...{
          result: "unknown",
          reason: movedTo ? `it is now at ${history.text(movedTo)}` : "it is no longer found there",
        },
      }));
  }

  private detailsOf(record: ChangeRecord): ChangeDetails | undefined {
    const {
      source,
      tid,
      objects: [first],
    } = record;
    const prelude = this.preludes.get(tid) ?? NO_PRELUDE;
    const note = (news: Partial<Prelude>): void =>
      void this.preludes.set(tid, { ...prelude, ...news });
    if (source === "call" || source === "netlink") this.preludes.delete(tid);
    if (source === "call") return this.ofCall(record);
    if (source === "netlink" || source === "device")
      return this.attachments.ofRequest(record, prelude);
    if (source === "unpin") return this.ofUnpin(record);
    if (source === "write") return this.ofWrite(record, first as SeenMap);
    if (source === "eviction")
      return this.ofEntries(record, first as SeenMap, { operation: "lru_evict" });
    if (source === "batch") this.counts.set(tid, decodeStruct(batch_attr, record.attributes).count);
    else if (source === "driver") note({ defaultMode: record.address ? "driver" : "generic" });
    else if (source === "qdisc")
      note({ endedQdiscs: [...prelude.endedQdiscs.slice(-MOST_QDISCS), record.command] });
    else if (source === "program")
      note({ named: [...prelude.named.slice(-1), this.object(first) as ChangedObject] });
    else if (first?.id)
      return {
        operation: "link_close",
        object: this.object(first),
        ...this.attachments.ofLink(record, first, true),
      };
    return undefined;
  }

  private ofCall(record: ChangeRecord): ChangeDetails | undefined {
    const {
      command,
      result,
      attributes,
      objects: [first, second],
    } = record;
    if (result < 0 && isRoutine(record)) return undefined;
    if (result < 0 && isFeatureProbe(record)) {
      this.probes++;
      return undefined;
    }
    const [fields, object] = [COMMANDS.get(command), this.object(first)];
    const details = {
      operation: commandName(record),
      object,
      reason: result < 0 ? whyCallFailed(record) : undefined,
    };
    if (fields?.keys && first?.kind === "map") {
      const held = second && this.object(second);
      const entries = this.ofEntries(record, first, details, fields.count !== undefined);
      return entries && held ? { ...entries, value: { id: held.id, name: held.name } } : entries;
    }
    if (ATTACHING.includes(command)) {
      const attaching = this.attachments.ofCall(record, object);
      return { ...attaching, reason: attaching.reason ?? details.reason };
    }
    if (first?.kind === "link" && command !== bpf.BPF_OBJ_PIN)
      return {
        ...details,
        ...this.attachments.ofLink(
          record,
          first,
          command === bpf.BPF_LINK_DETACH,
          this.object(second),
        ),
      };
    if (command === bpf.BPF_MAP_CREATE && !object)
      return {
        ...details,
        object: { kind: "map", id: 0, name: decodeStruct(map_create_attr, attributes).map_name },
      };
    if (command === bpf.BPF_PROG_LOAD && !object)
      return {
        ...details,
        object: { kind: "prog", id: 0, name: decodeStruct(prog_load_attr, attributes).prog_name },
      };
    if (this.filter && command !== bpf.BPF_MAP_FREEZE) return undefined;
    return {
      ...details,
      other: this.object(second),
      target: fields?.text && readCString(record.first),
    };
  }

  private ofEntries(
    record: ChangeRecord,
    seen: SeenMap,
    details: ChangeDetails,
    isBatch = false,
  ): ChangeDetails | undefined {
    const { source, command, result, attributes } = record;
    const { count = 1, elem_flags = decodeStruct(map_elem_attr, attributes).flags } = isBatch
      ? decodeStruct(batch_attr, attributes)
      : {};
    // So a batch that takes entries says that it has taken the last.
    const hasEnded = command === bpf.BPF_MAP_LOOKUP_AND_DELETE_BATCH && result === -ENOENT;
    if (hasEnded && count === 0) return undefined;
    const hasFailed = result < 0 && !hasEnded;
    const map = this.maps.get(seen.id);
    const test = this.filter && map && this.filter.testFor(map);
    if (this.filter && map && !test) return undefined;
    const isOfOneCpu =
      source !== "call" ||
      (Number(elem_flags & 0xffn) & (bpf.BPF_F_CPU | bpf.BPF_F_ALL_CPUS)) !== 0;
    if (isBatch && hasFailed && count === (this.counts.get(record.tid) ?? count))
      return { ...details, object: this.object(seen), count: 0 };
    const { key, value } = decodeStruct(map_elem_attr, attributes);
    const isKeyLost =
      source === "call" &&
      command === bpf.BPF_MAP_LOOKUP_AND_DELETE_ELEM &&
      !hasFailed &&
      key < value + BigInt(record.second.length) &&
      value < key + BigInt(seen.keySize);
    if (isKeyLost)
      return {
        ...details,
        object: this.object(seen),
        reason: "the value has overwritten the key, in the caller's memory",
      };
    // The key after those that a batch has handled is the one that it has failed on.
    const hasCulprit = isBatch && hasFailed && command !== bpf.BPF_MAP_LOOKUP_AND_DELETE_BATCH;
    const all = rawEntries(record, seen, count + Number(hasCulprit), isOfOneCpu);
    const isWhole = all.length >= count;
    // Entries that were not recorded, or cannot be read, may be the wanted ones.
    if (test && isWhole && !all.some(test)) return undefined;
    const isGiven = command === bpf.BPF_MAP_UPDATE_ELEM || command === bpf.BPF_MAP_UPDATE_BATCH;
    const read = (it: (typeof all)[number] | undefined) => it && readEntry(it, seen, map, isGiven);
    const common = {
      ...details,
      object: this.object(seen),
      ...(source === "call" &&
        Number(elem_flags & 0xffn) & bpf.BPF_F_CPU && { target: `CPU ${elem_flags >> 32n}` }),
      ...(hasEnded && { result: "ok", reason: undefined }),
    };
    if (!isBatch) return { ...common, ...read(all[0]) };
    const entries = all.slice(0, count).filter((it) => test?.(it) ?? true);
    return {
      ...common,
      ...read(hasCulprit ? all[count] : undefined),
      count,
      entries: entries.map((it) => readEntry(it, seen, map, isGiven)),
    };
  }

  private ofWrite(record: ChangeRecord, map: SeenMap): ChangeDetails | undefined {
    const { address, time, result } = record;
    const location = this.resolver.locate(address - 1n, time);
    if (!location && this.isTrampoline(address)) return undefined;
    const [id, place] = [location?.programId ?? 0, location?.place()];
    const program = { id, ...(place ?? { program: id ? this.history.program(id).name : "" }) };
    const outcome =
      result === UNSEEN_RESULT
        ? { result: "unknown" }
        : { reason: result < 0 ? whyCallFailed(record) : undefined };
    return this.ofEntries(record, map, { program, operation: commandName(record), ...outcome });
  }

  /** The helper jumps to the map's function, which then returns to the helper's observer. That one has the record. */
  private isTrampoline(address: bigint): boolean {
    const isOne = (symbols: KernelSymbols | undefined): boolean =>
      symbols?.functionAround(address)?.startsWith("bpf_trampoline") ?? false;
    return this.trampolines.remember(
      address,
      () => isOne(this.symbolsAtStart) || isOne(presentSymbols()),
    );
  }

  private ofUnpin(record: ChangeRecord): ChangeDetails | undefined {
    if (this.filter) return undefined;
    const operations = this.host.get(kernelSymbolsIfAny).symbolAt(record.address)?.name;
    const seen = record.objects[PINNED.indexOf(operations ?? "")];
    const [path] = Object.values(pathInFileSystem.read(record.first));
    // The kernel keeps 20 bits for the minor number, and stat(2) splits them.
    const device = ((record.command & 0xfff00) << 12) | (record.command & 0xff);
    const mount = mountsOfType("bpf").find(
      ({ bytes }) => ifPossible(() => fileCall("stat", () => statSync(bytes).dev)) === device,
    );
    const target = mount
      ? `${mount.directory}${path}`
      : `${path} of a bpffs that is mounted elsewhere`;
    const isAttached = (id: number): boolean =>
      this.history.attachments(record.time, () => true).some((it) => it.linkId === id);
    const isEnding =
      seen?.kind === "link" && seen.references === 1 && record.result === 0 && isAttached(seen.id);
    const ending = isEnding
      ? `the link ends, and its program leaves ${this.attachments.ofLink(record, seen, true).target}`
      : undefined;
    const reason = [record.attributes[0] && "another pin takes its place", ending]
      .filter(Boolean)
      .join("; ");
    return {
      operation: "obj_unpin",
      object: this.object(seen),
      target,
      reason: reason || undefined,
    };
  }

  private object(it: SeenObject | undefined): ChangedObject | undefined {
    if (!it || it.kind === "file") return undefined;
    return it.kind === "map"
      ? { kind: "map", id: it.id, name: this.maps.get(it.id)?.name ?? it.name }
      : this.history.named(it);
  }
}
