import { FormatError } from "../base/errors";
import { EventView, type EventViewOptions } from "../btf/readable/events";
import type { Members } from "../btf/readable/members";
import type { TypeFile } from "../btf/type-file";
import type { ValueFormat } from "../btf/value/guess";
import type { BpfObject } from "../object/object";
import { bufferWrites } from "../spec/buffer-writes";
import { isBuffer } from "../spec/record-types";
import { BPF_MAP_TYPE_RINGBUF } from "../uapi/bpf";
import { type BufferType, bufferType } from "./buffer-types";

export interface TracedBuffer extends BufferType {
  /** The map's name. */
  readonly name: string;
  /** Undefined without a type. It has `as`, and its `matches` tests `where`. */
  readonly view: EventView | undefined;
  /** True if `where` names members that its records lack, so that none of them can match. */
  readonly isLeftOut: boolean;
}

export interface BufferOptions extends EventViewOptions {
  /** The names of the records' types, by map. */
  readonly recordTypes?: Readonly<Record<string, string>> | undefined;
  /** Another file in which to look for types. */
  readonly typeFile?: TypeFile | undefined;
}

/** The buffers that the object's code writes into. `where` and each of `as` must fit at least one. */
export function tracedBuffers(
  object: BpfObject,
  { recordTypes = {}, typeFile, where, as }: BufferOptions,
): TracedBuffer[] {
  const { spec } = object;
  for (const name of Object.keys(recordTypes))
    bufferType(object, name, { name: recordTypes[name], file: typeFile });
  const written = new Set(
    [...spec.programs, ...spec.subprograms].flatMap(bufferWrites).map(({ map }) => map),
  );
  // A perf event array that nothing writes into holds counters, which a reader would replace.
  const maps = spec.maps.filter(
    (map, i) =>
      isBuffer(map) &&
      (map.type === BPF_MAP_TYPE_RINGBUF || written.has(i) || written.has(undefined)),
  );
  const refusals: FormatError[] = [];
  const buffers = maps.map(({ name }): TracedBuffer => {
    const given = Object.hasOwn(recordTypes, name) ? recordTypes[name] : undefined;
    const found = bufferType(object, name, { name: given, file: typeFile });
    if (!found.type) return { name, ...found, view: undefined, isLeftOut: where !== undefined };
    const { btf, typeId } = found.type;
    const own = formatsFor(new EventView(btf, typeId).members, as);
    const unfiltered = new EventView(btf, typeId, { as: own });
    try {
      return {
        name,
        ...found,
        view: new EventView(btf, typeId, { as: own, where }),
        isLeftOut: false,
      };
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      refusals.push(error);
      return { name, ...found, view: unfiltered, isLeftOut: true };
    }
  });
  if (where !== undefined && buffers.every(({ isLeftOut }) => isLeftOut)) {
    throw (
      refusals[0] ??
      new FormatError("where: the object has no ring or perf buffer whose type is known")
    );
  }
  return buffers;
}

/** Those of some formats that name one of these members. */
export function formatsFor(
  members: Members,
  as: BufferOptions["as"] = {},
): Record<string, ValueFormat> {
  return Object.fromEntries(Object.entries(as).filter(([name]) => members.has(name)));
}
