// The stacks within an event, a key or a value: as an array of addresses, or as an id in the stack map.

import { viewOf } from "../base/bytes";
import type { Surroundings } from "../btf/readable/form-builder";
import { printing } from "../btf/readable/scalar";
import { textScalar } from "../btf/readable/strings";
import type { Reader } from "../btf/value/bits";
import type { BpfMap } from "../map/map";
import type { MapSpec, ObjectSpec } from "../spec/types";
import { BPF_F_STACK_BUILD_ID, BPF_MAP_TYPE_STACK_TRACE } from "../uapi/bpf";
import { EFAULT } from "../uapi/errno";
import { isKernelAddress, Symbolizer } from "./symbolizer";

export const STACK_ID = /stack(_?id)?$/i;
export const PID_NAMES = ["tgid", "pid", "tid"];
const STACK_ARRAY = /stack(_?trace)?$/i;

export class StackNames {
  readonly symbolizer = new Symbolizer();
  /** False once the stacks that are read may be of any time, as those in maps are. */
  isLive = true;
  private readonly stackMaps: readonly MapSpec[];

  constructor(
    { maps }: ObjectSpec,
    private readonly mapNamed: (name: string) => BpfMap,
  ) {
    this.stackMaps = maps.filter(({ type }) => type === BPF_MAP_TYPE_STACK_TRACE);
  }

  /** Why an id tells no addresses in this object. */
  get whyNoIds(): string | undefined {
    const [only, other] = this.stackMaps;
    if (other) return "the object has several stack maps, and nothing tells which an id is for";
    if (!only) return "the object has no stack map";
    return only.flags & BPF_F_STACK_BUILD_ID
      ? `'${only.name}' holds build ids, and not addresses`
      : undefined;
  }

  get stackMap(): BpfMap {
    return this.mapNamed(this.stackMaps[0]?.name ?? "");
  }

  /** Undefined if the stack found no room in the map. EFAULT only means that there is none of its kind, and -1 that none was asked for. */
  addresses(id: number): bigint[] | undefined {
    if (id === -EFAULT || id === -1) return [];
    const bytes = id < 0 ? undefined : this.stackMap.lookup(id);
    return bytes && addressesIn(viewOf(bytes), 0, bytes.length);
  }

  /** A negative id is the error of `bpf_get_stackid`. */
  frames(id: number, pid: number | undefined): string[] {
    const addresses = this.addresses(id);
    return addresses ? this.symbolizer.frames(addresses, pid) : ["[stack lost]"];
  }

  /** For a member that holds a stack. Its process is the one that a member beside it names. */
  readonly special: NonNullable<Surroundings["special"]> = ({ name, offset, shape }, siblings) => {
    const beside = (...names: string[]): Reader<number | undefined> => {
      const it = names
        .map((wanted) => siblings.find((other) => other.name === wanted))
        .find(Boolean);
      const isWord = it?.shape.kind === "integer" && it.shape.size >= 4;
      return (data, at) => (isWord ? data.getInt32(at - offset + it.offset, true) : undefined);
    };
    const [pidAt, lengthAt] = [
      beside(...PID_NAMES),
      beside(...["sz", "size", "len"].map((it) => `${name}_${it}`)),
    ];
    const isId =
      shape.kind === "integer" && shape.size >= 4 && STACK_ID.test(name) && !this.whyNoIds;
    const isArray =
      shape.kind === "array" &&
      shape.element.size === 8 &&
      shape.element.kind === "integer" &&
      STACK_ARRAY.test(name);
    if (!isId && !isArray) return undefined;
    const read: Reader<string[]> = (data, at) => {
      const pid = pidAt(data, at);
      const inline = (): bigint[] =>
        (lengthAt(data, at) ?? 1) > 0 ? addressesIn(data, at, shape.size) : [];
      const addresses = isId ? this.addresses(data.getInt32(at, true)) : inline();
      if (pid && addresses?.some((it) => !isKernelAddress(it))) this.symbolizer.remember(pid);
      return addresses ? this.symbolizer.frames(addresses, pid, this.isLive) : ["[stack lost]"];
    };
    return {
      ...textScalar(0),
      ...printing(read),
      endsAtNul: false,
      rank: (data, at) => read(data, at).join(" "),
    };
  };
}

/** The helpers fill what a stack leaves with zeros. */
function addressesIn(data: DataView, at: number, length: number): bigint[] {
  const all = Array.from({ length: Math.floor(length / 8) }, (_, i) =>
    data.getBigUint64(at + 8 * i, true),
  );
  return all.slice(0, all.includes(0n) ? all.indexOf(0n) : undefined);
}
