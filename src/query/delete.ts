import { viewOf } from "../base/bytes";
import { asOperation, FormatError, TsbpfError, unlessErrno } from "../base/errors";
import { addressUnions } from "../btf/readable/address-unions";
import { hasTail } from "../btf/readable/family";
import { compileFilter, type Probe, probeOf } from "../btf/readable/filter";
import type { Member, Members } from "../btf/readable/members";
import type { Reader } from "../btf/value/bits";
import { isRecord, namedMembers, type Shape } from "../btf/value/shape";
import { deleteBatch } from "../map/bulk/count-and-clear";
import { EntryBatch } from "../map/bulk/entry-batch";
import { readBatches } from "../map/bulk/read";
import { type EntryTest, entryTest, usedSlots } from "../map/bulk/select";
import type { EntryForms } from "../map/entry-forms";
import type { BpfMap } from "../map/map";
import { mapTypeName } from "../map/traits";
import { checkedBpf } from "../sys/bpf";
import { preparedElementCall } from "../sys/map-elements";
import { type Address, parseAddress } from "../text/address";
import { BPF_MAP_LOOKUP_AND_DELETE_ELEM, BPF_MAP_LOOKUP_ELEM } from "../uapi/bpf";
import { EEXIST, ENOENT } from "../uapi/errno";
import type { MapView } from "./view";

const TAG_NAME = /(^|_)(type|kind|op|cmd|tag)$/;

export interface DeleteOptions {
  /** Counts, and deletes nothing. */
  readonly dryRun?: boolean | undefined;
}

export interface DeleteOutcome {
  readonly matched: number;
  /** Fewer, if some had gone or no longer matched when their turn came; and 0 in a dry run. */
  readonly deleted: number;
  /** Entries of a per-CPU map that match on some CPUs and not on others, and those where an address in a union may be of the other family or a sum has wrapped. They stay. */
  readonly undecided: number;
}

/**
 * Deletes the entries for which an expression holds. One that no longer matches when its turn comes stays.
 * @throws FormatError if the expression does not fit the map, or names a member whose byte order is a guess.
 * @throws TsbpfError if the map's entries cannot be deleted, or the kernel refuses; it then says how many were.
 * @kernel Linux 4.18; batch calls are used from 5.6 on
 */
export function deleteWhere(
  view: MapView,
  where: string,
  { dryRun }: DeleteOptions = {},
): DeleteOutcome {
  const { map, forms } = view;
  if (map.traits.fixed) {
    throw new TsbpfError(
      `the entries of ${mapTypeName(map.info().type)} maps cannot be deleted; 'map clear' zeroes them`,
    );
  }
  const { members } = compileFilter(where, forms.members);
  const addresses = where.split(/[^\w:./]+/).flatMap((it) => parseAddress(it) ?? []);
  const families = new Set(addresses.map(({ family }) => family));
  const isOnlyIpv6 = families.has("ipv6") && !families.has("ipv4");
  for (const member of members)
    if (!isOnlyIpv6 || member.form.kind !== "leaf" || !member.form.scalar.family)
      requireByteOrder(member, forms.members);
  for (const member of members) requireArm(member, members, forms);
  const goesByValue = members.some(({ base }) => base === "second");
  const [onSomeCpu, onEveryCpu] = [
    entryTest(forms, where, "some"),
    entryTest(forms, where, "every"),
  ];
  const doubts = doubtsOf(members, forms.members, addresses);
  const isDoubtful: EntryTest = (batch, i) =>
    doubts.some((test) =>
      usedSlots(batch, i).some((slot) =>
        test(batch.view, batch.keyOffset(i), batch.valueOffset(i), slot),
      ),
    );
  const matches: EntryTest = (batch, i) => onEveryCpu(batch, i) && !isDoubtful(batch, i);
  const outcome = { matched: 0, deleted: 0, undecided: 0 };
  for (const batch of readBatches(map)) {
    const chosen = new EntryBatch(batch.layout, batch.count);
    for (let i = 0; i < batch.count; i++) {
      if (matches(batch, i)) chosen.append(batch, i);
      else if ((map.traits.perCpu || doubts.length > 0) && onSomeCpu(batch, i)) outcome.undecided++;
    }
    outcome.matched += chosen.count;
    if (dryRun || chosen.count === 0) continue;
    outcome.deleted += asOperation(
      `${outcome.deleted} entries were deleted, then the kernel refused one`,
      () => (goesByValue ? deleteStillMatching(map, chosen, matches) : deleteBatch(map, chosen)),
    );
  }
  return outcome;
}

/** Tests for the entries of which a condition on these members may not mean what it says. */
function doubtsOf(
  used: readonly Member[],
  all: Members,
  addresses: readonly Address[],
): Probe<boolean>[] {
  return used.flatMap((member) => {
    if (member.form.kind !== "leaf") return [];
    const { familyTag, isDoubtful, family } = member.form.scalar;
    // Projects number the families in ways of their own.
    if (familyTag && !used.some(({ path }) => path === familyTag))
      throw new FormatError(
        `'${all.title(member)}' shares its bytes with an address of the other family, so nothing was deleted; add a condition on '${all.title(all.find(familyTag))}'`,
      );
    const families = new Set<string>(addresses.map((it) => it.family));
    // `fc00:1::` has the bytes of an IPv4 address.
    if (!familyTag && addresses.some((it) => it.family === "ipv6" && !hasTail(viewOf(it.bytes), 0)))
      families.delete("ipv4");
    const isOther: Reader<boolean> | undefined =
      family && addresses.length > 0
        ? (data, at) => family(data, at) !== "zero" && !families.has(family(data, at))
        : undefined;
    return [isDoubtful, isOther].flatMap((it) => (it ? probeOf(member, it) : []));
  });
}

/** In a struct that is an arm of a union, a member holds another arm's bytes unless the entry's `type` says so. */
function requireArm(
  member: Member,
  used: readonly Member[],
  { members, shapes }: EntryForms,
): void {
  const [part = ""] = member.path.split(".");
  const shape = part === "key" ? shapes.key : shapes.value;
  const tags = (shape && isRecord(shape) ? namedMembers(shape) : [])
    .filter(
      (it) =>
        it.shape.kind === "integer" && (it.shape.meaning === "enum" || TAG_NAME.test(it.name)),
    )
    .map(({ name }) => `${part}.${name}`);
  if (!tags[0] || !shape || used.some(({ path }) => tags.includes(path))) return;
  const isWithin = (path: string): boolean =>
    `${member.path}.`.replaceAll("[", ".").startsWith(`${path}.`);
  if (armPaths(shape, part).some(isWithin))
    throw new FormatError(
      `'${members.title(member)}' is in one arm of a union, so nothing was deleted; add a condition on '${members.title(members.find(tags[0]))}'`,
    );
}

/** The paths of all that lies in a union of several structs. */
function armPaths(shape: Shape, path: string): string[] {
  if (!isRecord(shape)) return [];
  const isOfStructs = shape.members.filter((it) => isRecord(it.shape)).length > 1;
  if (shape.kind === "union" && isOfStructs && addressUnions(namedMembers(shape)).length === 0)
    return namedMembers(shape).map(({ name }) => `${path}.${name}`);
  return shape.members.flatMap((it) => armPaths(it.shape, it.name ? `${path}.${it.name}` : path));
}

function requireByteOrder(member: Member, members: Members): void {
  const [network, host] = (member.form.kind === "leaf" && member.form.scalar.byteOrders) || [];
  if (!network) return;
  const name = members.title(member);
  throw new FormatError(
    `the type of '${name}' does not tell its byte order, so nothing was deleted; add 'as ${name}=${network}' if it is in network order, or 'as ${name}=${host}' if it is in the host's`,
  );
}

/**
 * The kernel has no conditional delete. So each entry is tested again just before it goes, and a
 * hash, which can tell what it deleted, gets back one that changed even in that moment.
 */
function deleteStillMatching(map: BpfMap, chosen: EntryBatch, matches: EntryTest): number {
  const one = new EntryBatch(map.layout, 1);
  const [key, value] = [one.key(0), one.value(0)];
  const prepared = (command: number): (() => number) =>
    preparedElementCall(command, map.fd, key, value, map.lockFlag);
  const [lookUp, take] = [prepared(BPF_MAP_LOOKUP_ELEM), prepared(BPF_MAP_LOOKUP_AND_DELETE_ELEM)];
  let canTake = map.traits.keys === "buckets" && map.traits.values === "data";
  let deleted = 0;
  for (let i = 0; i < chosen.count; i++) {
    key.set(chosen.key(i));
    const found = lookUp();
    if (found === -ENOENT) continue;
    checkedBpf(BPF_MAP_LOOKUP_ELEM, found);
    if (!matches(one, 0)) continue;
    const taken = canTake ? take() : undefined;
    // A hash has that call from Linux 5.14 on.
    canTake = taken === 0 || taken === -ENOENT;
    if (!canTake) deleted += Number(map.delete(key));
    else if (taken === 0 && matches(one, 0)) deleted++;
    else if (taken === 0) unlessErrno([EEXIST], () => map.update(key, value, "noexist"));
  }
  return deleted;
}
