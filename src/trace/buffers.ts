import { FormatError } from "../base/errors";
import { EventView, type EventViewOptions } from "../btf/readable/events";
import type { Members } from "../btf/readable/members";
import { paddedLength } from "../btf/readable/record-measure";
import { bytesAt } from "../btf/readable/scalar";
import type { TypeFile } from "../btf/type-file";
import type { ValueFormat } from "../btf/value/guess";
import type { BpfObject } from "../object/object";
import { bufferWrites } from "../spec/buffer-writes";
import type { RecordConstant } from "../spec/record-flow";
import { isBuffer } from "../spec/record-types";
import type { ProgramSpec } from "../spec/types";
import { type BufferType, type BufferTypes, bufferTypes, type RecordSite } from "./buffer-types";
import { copiedPorts } from "./port-order";

/** How the records of one type are read. */
export interface RecordKind {
  readonly name: string;
  /** It has `as`, and its `matches` tests `where`. */
  readonly view: EventView;
  /** True if `where` names members that it lacks, so that none of these records can match. */
  readonly isLeftOut: boolean;
}

export interface TracedBuffer extends BufferType {
  /** The name of the map, or of the iterator's program. */
  readonly name: string;
  /** That of its one type. It has `as`, and its `matches` tests `where`. */
  readonly view: EventView | undefined;
  /** One for each type that its records have. */
  readonly kinds: readonly RecordKind[];
  /** True if `where` names members that its records lack, so that none of them can match. */
  readonly isLeftOut: boolean;
  /** @internal */
  readonly sites: readonly (Omit<RecordSite, "type"> & { readonly kind: RecordKind | undefined })[];
}

export interface BufferOptions extends EventViewOptions {
  /** The names of the records' types, by map. */
  readonly recordTypes?: Readonly<Record<string, string>> | undefined;
  /** Another file in which to look for types. */
  readonly typeFile?: TypeFile | undefined;
}

/** The buffers that these programs write into. `where` must fit at least one type of their records. */
export function tracedBuffers(
  object: BpfObject,
  programs: readonly ProgramSpec[],
  options: BufferOptions,
): TracedBuffer[] {
  const { recordTypes = {}, typeFile, where, as, special } = options;
  const { spec } = object;
  const typesOf = (name: string): BufferTypes => {
    const given = Object.hasOwn(recordTypes, name) ? recordTypes[name] : undefined;
    return bufferTypes(object, name, { name: given, file: typeFile }, programs);
  };
  for (const name of Object.keys(recordTypes)) typesOf(name);
  const writes = bufferWrites(spec, programs);
  // A perf event array that nothing writes into holds counters, which a reader would replace.
  const maps = spec.maps.filter(
    (map, index) => isBuffer(map) && writes.some((it) => (it.map ?? index) === index),
  );
  const iterators = writes.flatMap(({ map, program, size }) =>
    map === "iterator" && size ? program : [],
  );
  const refusals: FormatError[] = [];
  const kindOf = ({ btf, typeId, name }: NonNullable<BufferType["type"]>): RecordKind => {
    const { members } = new EventView(btf, typeId);
    const options = { as: { ...copiedPorts(spec, members), ...formatsFor(members, as) }, special };
    const unfiltered = new EventView(btf, typeId, options);
    try {
      return { name, view: new EventView(btf, typeId, { ...options, where }), isLeftOut: false };
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      refusals.push(error);
      return { name, view: unfiltered, isLeftOut: true };
    }
  };
  const buffers = [...maps.map(({ name }) => name), ...new Set(iterators)].map(
    (name): TracedBuffer => {
      const { type, explanation, sites } = typesOf(name);
      const types = new Map(sites.flatMap((it) => (it.type ? [[it.type.name, it.type]] : [])));
      const kinds = Array.from(types.values(), kindOf);
      return {
        ...{ name, type, explanation, kinds },
        view: type && kinds[0]?.view,
        isLeftOut: where !== undefined && kinds.every(({ isLeftOut }) => isLeftOut),
        sites: sites.map((it) => ({
          ...it,
          kind: kinds.find(({ name }) => name === it.type?.name),
        })),
      };
    },
  );
  if (where !== undefined && buffers.every(({ isLeftOut }) => isLeftOut)) {
    throw (
      refusals[0] ??
      new FormatError("where: the object has no ring or perf buffer whose type is known")
    );
  }
  return buffers;
}

/** A record's type, if just one can have sent it, and the size that was sent, if the code fixes that. */
export function identifyRecord(
  buffer: TracedBuffer,
  data: DataView,
  at: number,
  length: number,
  isPadded: boolean,
): { kind: RecordKind | undefined; size: number | undefined } {
  const { sites, view, kinds } = buffer;
  const fits = ({ size }: Pick<RecordSite, "size">): boolean =>
    size === undefined || length === (isPadded ? paddedLength(size) : size);
  const holds = ({ offset, size, value }: RecordConstant): boolean =>
    offset + size > length ||
    bytesAt(data, at + offset, size).readIntLE(0, size) ===
      (value << (32 - 8 * size)) >> (32 - 8 * size);
  const isAlike = ([first, ...rest]: typeof sites): boolean =>
    rest.every(({ kind }) => kind === first?.kind);
  let senders = sites.filter(fits);
  if (!isAlike(senders)) senders = senders.filter(({ constants }) => constants.every(holds));
  const [{ kind } = { kind: undefined }] = senders;
  const sizes = senders.flatMap(({ size }) => size ?? []);
  return {
    kind: view ? kinds[0] : isAlike(senders) ? kind : undefined,
    // Sizes that the padding makes alike leave only the least sure.
    size: sizes.length > 0 && sizes.length === senders.length ? Math.min(...sizes) : undefined,
  };
}

/** Those of some formats that name one of these members. */
export function formatsFor(
  members: Members,
  as: BufferOptions["as"] = {},
): Record<string, ValueFormat> {
  return Object.fromEntries(Object.entries(as).filter(([name]) => members.has(name)));
}
