import { TsbpfError } from "../base/errors";
import type { Value } from "../btf/value/decode";
import { firstPidOf } from "../host/process/first-pids";
import { mapEntries, readBatches } from "../map/bulk/read";
import type { SomeBindings } from "../object/bindings";
import type { Instance } from "../object/object";
import { MapView, type ReadableEntry } from "../query/view";
import { PID_NAMES, STACK_ID, StackNames } from "./stack-names";
import { isKernelAddress } from "./symbolizer";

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
  private readonly names: StackNames;
  private readonly views = new Map<string, MapView>();
  private readonly pid: number | undefined;
  private readonly owners = new Map<number, number>();

  /** `pid` is the process of the stacks that nothing else gives one. */
  constructor(instance: Instance<SomeBindings>, pid?: number) {
    const { maps } = instance.object.spec;
    this.names = new StackNames(instance.object.spec, (name) => instance.map(name));
    if (this.names.whyNoIds) throw new TsbpfError(this.names.whyNoIds);
    this.pid = pid && firstPidOf(pid);
    for (const { name, valueType, globals } of maps) {
      const map = valueType && !globals ? instance.map(name) : undefined;
      if (map?.traits.values !== "data" || map.traits.keys === "none") continue;
      const view = new MapView(map);
      if (
        view.forms.members
          .columns()
          .some(({ path, form }) => STACK_ID.test(path) && form.kind === "leaf")
      )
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
    for (const pid of pids) if (pid) this.names.symbolizer.remember(pid);
  }

  /** The functions of one stack, innermost first. A negative id is the error of `bpf_get_stackid`. */
  frames(id: number, pid = this.owners.get(id) ?? this.pid): string[] {
    return this.names.frames(id, pid);
  }

  /** The entries of one of the `referrers`, or with any other name those of the stack map itself. */
  entries(map: string): StackEntry[] {
    this.names.symbolizer.refresh();
    const view = this.views.get(map);
    if (view) return Array.from(entriesOf(view), (entry) => this.named(entry));
    return Array.from(mapEntries(this.names.stackMap), ([key]) => {
      const value = this.frames(key.readUInt32LE());
      return { key: key.readUInt32LE(), value, path: value.toReversed(), count: undefined };
    });
  }

  [Symbol.dispose](): void {
    this.owners.clear();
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
    const isKernel = (id: number): number =>
      Number(isKernelAddress(this.names.addresses(id)?.[0] ?? 0n));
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
