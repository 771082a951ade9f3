// Classic tc has no links, so the record says where the application's filters are, and their programs
// show that they are still its own.

import { interfaceIndex, interfaceName } from "../../../native-shims/libc";
import { TsbpfError, unlessErrno, within } from "../../base/errors";
import { ownNamespace } from "../../host/namespace/network";
import { priorityOf, type TcFilter } from "../../link/net/tc";
import { attachTc, deleteTcFilter, filtersOf, priorityAfter } from "../../link/net/tc-attach";
import type { TcxDirection } from "../../link/net/tcx";
import type { Program } from "../../program/program";
import { BPF_PROG_TYPE_SCHED_CLS } from "../../uapi/bpf";
import { ENODEV } from "../../uapi/errno";
import { type AppStep, planned } from "../steps";
import type { FilterRecord } from "../store/record";
import type { Parts, Version } from "../store/version";
import { isElsewhere } from "./targets";

/** A direct-action filter of classic tc. By default a new one runs last. */
export interface FilterTarget {
  readonly kind: "tc";
  readonly name: string;
  readonly direction: TcxDirection;
  readonly priority?: number | undefined;
}

export type FilterRequest = { readonly program: string; readonly target: FilterTarget };

export function filterText({ device, direction, priority }: FilterRecord): string {
  return `dev ${device} tc_${direction} prio ${priority}`;
}

function filtersOn({
  ifindex,
  direction,
}: Pick<FilterRecord, "ifindex" | "direction">): TcFilter[] {
  return unlessErrno([ENODEV], () => filtersOf(ifindex, direction, { toAttach: false })) ?? [];
}

function occupant(it: FilterRecord): TcFilter | undefined {
  return filtersOn(it).find(({ address }) => priorityOf(address) === it.priority);
}

/** The filter in that place, if it runs a program of this version. */
export function ownFilter(
  it: FilterRecord,
  { programs }: Pick<Parts, "programs">,
): TcFilter | undefined {
  const found = isElsewhere(it) ? undefined : occupant(it);
  return programs.some(({ id }) => id === found?.id) ? found : undefined;
}

/** A filter stays with its device under any name. */
export function asNamedNow(it: FilterRecord, version: Parts): FilterRecord {
  const isRenamed = ownFilter(it, version) && interfaceIndex(it.device) !== it.ifindex;
  return isRenamed ? { ...it, device: interfaceName(it.ifindex) ?? it.device } : it;
}

function isSamePlace(one: FilterRecord, other: FilterRecord): boolean {
  return (
    one.ifindex === other.ifindex &&
    one.direction === other.direction &&
    one.priority === other.priority
  );
}

export function requireReachable(version: Version): void {
  const away = version.filters.find(isElsewhere);
  if (away)
    throw new TsbpfError(
      `the filter on ${filterText(away)} is in another network namespace; run the command there`,
    );
}

/** `wanted` are words, or the records of filters that stay or return. */
export function planFilters(
  old: Version,
  next: Parts,
  wanted: readonly (FilterRequest | FilterRecord)[],
): { filters: FilterRecord[]; steps: AppStep[] } {
  requireReachable(old);
  const filters: FilterRecord[] = [];
  const steps: AppStep[] = [];
  const unranked = new Set<FilterRecord>();
  for (const it of wanted) {
    const { program } = it;
    const {
      name: device,
      direction,
      priority,
    } = "target" in it
      ? it.target
      : { ...it, name: (old.filters.includes(it) ? asNamedNow(it, old) : it).device };
    const failure = `can't attach ${program} to dev ${device} tc_${direction}`;
    const loaded = next.programs.find(({ name }) => name === program);
    if (!loaded)
      throw new TsbpfError(
        `${failure}: the object has no such program; list the attachments with 'attach'`,
      );
    if (loaded.type !== BPF_PROG_TYPE_SCHED_CLS)
      throw new TsbpfError(`${failure}: tc takes a program of type sched_cls`);
    const ifindex = interfaceIndex(device);
    if (!ifindex) throw new TsbpfError(`${failure}: this network namespace has no such device`);
    const isOnHook = (own: FilterRecord): boolean =>
      own.ifindex === ifindex && own.direction === direction;
    const free = old.filters.filter(
      (own) => isOnHook(own) && !filters.some((taken) => isSamePlace(taken, own)),
    );
    const inherited =
      free.find((own) => own.program === program) ??
      free.find((own) => !wanted.some((other) => other.program === own.program));
    const taken = [
      ...within(failure, () => filtersOn({ ifindex, direction })).map(({ address }) =>
        priorityOf(address),
      ),
      ...filters.filter(isOnHook).map((own) => own.priority),
    ];
    const chosen = priority ?? inherited?.priority ?? priorityAfter(taken);
    const record = { program, device, ifindex, direction, priority: chosen, netns: ownNamespace() };
    const own = ownFilter(record, old);
    if (filters.some((other) => isSamePlace(other, record)) || (!own && occupant(record)))
      throw new TsbpfError(`${failure}: another filter has the priority ${chosen}`);
    // To move a filter would leave a moment without it.
    const later =
      priority === undefined &&
      filters.find((other) => isOnHook(other) && other.priority > chosen && unranked.has(other));
    if (later)
      throw new TsbpfError(
        `${failure}: it runs before ${later.program}, and the words put it after; give each its 'prio N'`,
      );
    if (priority === undefined) unranked.add(record);
    filters.push(record);
    const isRecorded = old.filters.some((other) => filterText(other) === filterText(record));
    if (own?.id !== loaded.id || !isRecorded)
      steps.push(filterStep(own ? "update" : "attach", record));
  }
  const dropped = old.filters.filter((it) => !filters.some((other) => isSamePlace(other, it)));
  return {
    filters,
    steps: [...steps, ...dropped.map((it) => detachStep(it, old))],
  };
}

/** A filter leaves the record even if it has left its device already. */
export function detachStep(it: FilterRecord, version: Parts): AppStep {
  const step = filterStep("detach", asNamedNow(it, version));
  return isElsewhere(it) || ownFilter(it, version)
    ? step
    : { ...step, details: ["it is gone already"] };
}

export function filterStep(action: AppStep["action"], it: FilterRecord): AppStep {
  return { ...planned(action, "filter", it.program), target: filterText(it) };
}

/** Makes a filter run the staged version's program, with no gap. Gives how to take that back. */
export function switchFilter(
  it: FilterRecord,
  next: Version,
  old: Version,
): (() => void) | undefined {
  const program = next.program(it.program) as Program;
  if (ownFilter(it, next)?.id === program.info().id) return undefined;
  const id = ownFilter(it, old)?.id;
  const previous = id === undefined ? id : old.programById(id);
  const put = (chosen: Program): void =>
    void attachTc(chosen, it.ifindex, it.direction, {
      priority: it.priority,
      overwrite: previous !== undefined,
    });
  put(program);
  return () => (previous ? put(previous) : removeFilter(it, next));
}

export function removeFilter(it: FilterRecord, version: Version): void {
  const own = ownFilter(it, version);
  if (own) deleteTcFilter(own.address);
}

export function dropFilters(old: Version, next: Version): void {
  for (const it of old.filters)
    if (!next.filters.some((other) => isSamePlace(other, it))) removeFilter(it, old);
}
