import { TsbpfError } from "../base/errors";
import type { Value } from "../btf/value/decode";
import { mapEntries, readBatches } from "../map/bulk/read";
import type { BpfMap } from "../map/map";
import type { Instance } from "../object/object";
import { MapView, type ReadableEntry } from "../query/view";
import { BPF_F_STACK_BUILD_ID, BPF_MAP_TYPE_STACK_TRACE } from "../uapi/bpf";
import { EFAULT } from "../uapi/errno";
import { isKernelAddress, Symbolizer } from "./symbolizer";

const STACK_ID = /stack(_?id)?$/i;
const PID_NAMES = ["tgid", "pid", "tid"];
/** A process may map more code, or run another program. */
const REREAD_MS = 1000;
const FIRST_REREADS = 5;

/** An entry that refers to stacks, with their functions in place of their ids, innermost first. */
export interface StackEntry extends ReadableEntry {
  /** The command, if the entry has one, and then the user and the kernel stack from the outermost, as a flame graph has them. */
  readonly path: readonly string[];
  /** The first counter of the value. */
  readonly count: number | bigint | undefined;
}

type NamedValues = Readonly<Record<string, Value>>;

/**
 * Names the functions in an object's stack map. A map refers to stacks through members named like
 * `user_stack_id` or `kstack`, and tells their process through `tgid` or `pid`. A process's files can be
 * found only while it runs, so call `survey` every so often.
 * @throws TsbpfError unless the object has exactly one stack map, of addresses.
 * @throws SystemError if a map cannot be read.
 * @kernel Linux 4.18
 */
export class StackReader implements Disposable {
  /** The names of the maps that refer to stacks. */
  readonly referrers: readonly string[];
  private readonly stacks: BpfMap;
  private readonly views = new Map<string, MapView>();
  private readonly symbolizer = new Symbolizer();
  private readonly visits = new Map<number, { count: number; time: number }>();
  private readonly owners = new Map<number, number>();

  /** `pid` is the process of the stacks that nothing else gives one. */
  constructor(
    instance: Instance,
    private readonly pid?: number,
  ) {
    const { maps } = instance.object.spec;
    const [stacks, other] = maps.filter(({ type }) => type === BPF_MAP_TYPE_STACK_TRACE);
    if (!stacks || other)
      throw new TsbpfError(
        `the object has ${other ? "several stack maps, and nothing tells which an id is for" : "no stack map"}`,
      );
    if (stacks.flags & BPF_F_STACK_BUILD_ID)
      throw new TsbpfError(`'${stacks.name}' holds build ids, and not addresses`);
    this.stacks = instance.map(stacks.name);
    for (const { name, valueType, globals } of maps) {
      const map = valueType && !globals ? instance.map(name) : undefined;
      if (map?.traits.values !== "data" || map.traits.keys === "none") continue;
      const view = new MapView(map);
      if (view.forms.members.columns().some(({ path }) => STACK_ID.test(path)))
        this.views.set(name, view);
    }
    this.referrers = [...this.views.keys()];
  }

  /** Takes down the files of the processes that the maps mention by now. */
  survey(): void {
    const pids = new Set([this.pid]);
    for (const view of this.views.values()) {
      for (const entry of entriesOf(view)) {
        const members = membersOfBoth(entry);
        const pid = pidIn(members) ?? this.pid;
        pids.add(pid);
        for (const [name, id] of Object.entries(members))
          if (pid && STACK_ID.test(name)) this.owners.set(Number(id), pid);
      }
    }
    for (const pid of pids) {
      const { count, time } = this.visits.get(pid ?? 0) ?? { count: 0, time: 0 };
      if (!pid || (count >= FIRST_REREADS && performance.now() < time + REREAD_MS)) continue;
      this.symbolizer.remember(pid);
      this.visits.set(pid, { count: count + 1, time: performance.now() });
    }
  }

  /** The functions of one stack, innermost first. A negative id is the error of `bpf_get_stackid`. */
  frames(id: number, pid = this.owners.get(id) ?? this.pid): string[] {
    return (
      this.addresses(id)?.map((address, depth) => this.nameOf(address, depth, pid)) ?? [
        "[stack lost]",
      ]
    );
  }

  /** The entries of one of the `referrers`, or with any other name those of the stack map itself. */
  entries(map: string): StackEntry[] {
    const view = this.views.get(map);
    if (view) return Array.from(entriesOf(view), (entry) => this.named(entry));
    return Array.from(mapEntries(this.stacks), ([key]) => {
      const value = this.frames(key.readUInt32LE());
      return { key: key.readUInt32LE(), value, path: value.toReversed(), count: undefined };
    });
  }

  [Symbol.dispose](): void {
    this.symbolizer[Symbol.dispose]();
  }

  private named(entry: ReadableEntry): StackEntry {
    const members = membersOfBoth(entry);
    const pid = pidIn(members) ?? this.pid;
    const withFrames = (value: Value): Value =>
      isRecordValue(value)
        ? Object.fromEntries(
            Object.entries(value).map(([name, it]) => [
              name,
              STACK_ID.test(name) ? this.frames(idOf(it), pid) : it,
            ]),
          )
        : value;
    const ids = Object.entries(members).flatMap(([name, it]) =>
      STACK_ID.test(name) ? idOf(it) : [],
    );
    const isKernel = (id: number): number => Number(isKernelAddress(this.addresses(id)?.[0] ?? 0n));
    const frames = ids
      .sort((a, b) => isKernel(a) - isKernel(b))
      .flatMap((id) => this.frames(id, pid).reverse());
    const command = Object.values(members)
      .filter((it) => typeof it === "string")
      .slice(0, 1);
    const numbers = Object.entries(
      isRecordValue(entry.value) ? entry.value : { value: entry.value },
    );
    const [, count] =
      numbers.find(
        ([name, it]) =>
          /number|bigint/.test(typeof it) && !STACK_ID.test(name) && !PID_NAMES.includes(name),
      ) ?? [];
    return {
      key: withFrames(entry.key),
      value: entry.value && withFrames(entry.value),
      path: [...command, ...frames],
      count: count as StackEntry["count"],
    };
  }

  /** Undefined if the stack found no room in the map. EFAULT only means that there is none of its kind. */
  private addresses(id: number): bigint[] | undefined {
    if (id === -EFAULT) return [];
    const bytes = id < 0 ? undefined : this.stacks.lookup(id);
    const all =
      bytes && Array.from({ length: bytes.length / 8 }, (_, i) => bytes.readBigUInt64LE(8 * i));
    return all?.slice(0, all.includes(0n) ? all.indexOf(0n) : undefined);
  }

  /** An outer frame has the address after its call, which may be that of the next function. */
  private nameOf(address: bigint, depth: number, pid: number | undefined): string {
    return this.symbolizer.name(depth === 0 ? address : address - 1n, pid);
  }
}

function* entriesOf(view: MapView): Generator<ReadableEntry> {
  for (const batch of readBatches(view.map))
    for (let i = 0; i < batch.count; i++) yield view.entry(batch, i);
}

function isRecordValue(value: Value | undefined): value is NamedValues {
  return typeof value === "object" && !Array.isArray(value);
}

function membersOfBoth({ key, value }: ReadableEntry): NamedValues {
  return { ...(isRecordValue(value) && value), ...(isRecordValue(key) && key) };
}

function pidIn(members: NamedValues): number | undefined {
  return Number(PID_NAMES.map((name) => members[name]).find((it) => it !== undefined)) || undefined;
}

/** Programs often keep the helper's negative result in an unsigned member. */
function idOf(value: Value): number {
  return typeof value === "bigint" ? Number(BigInt.asIntN(32, value)) : Number(value) | 0;
}
