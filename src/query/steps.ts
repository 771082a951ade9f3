// The calls that programs make, as people read them.

import { getSystemErrorName } from "node:util";
import { viewOf } from "../base/bytes";
import { ifPossible } from "../base/errors";
import { Recent } from "../base/recent";
import { definedMembers } from "../base/records";
import { guessedFormats } from "../btf/readable/guesses";
import { formReader } from "../btf/readable/print";
import type { Value } from "../btf/value/decode";
import { Host } from "../host/host";
import type { RecordedCall } from "../insn/call-record";
import { EntryForms } from "../map/entry-forms";
import { BpfMap } from "../map/map";
import { mapTypeName } from "../map/traits";
import { typesFor } from "../map/types";
import { verdictText } from "../packet/verdicts";
import type { StepPlace } from "../program/jit-resolver";
import { fullMapName } from "../program/map-name";
import { ENOTSUPP } from "../sys/internal-errno";
import { E2BIG } from "../uapi/errno";

/** What a program did at one place. It has only the members that apply, and that were seen. */
export type Step = StepPlace & {
  /** `lookup`, `update`, `delete`, or a helper's name without `bpf_`. */
  readonly call?: string | undefined;
  readonly map?: string | undefined;
  /** As `MapView` reads them. */
  readonly key?: Value | undefined;
  readonly value?: Value | undefined;
  /** The device of a redirect. */
  readonly ifindex?: number | undefined;
  /** `found`, `miss`, `ok`, an errno's name, a verdict, or a number. */
  readonly result?: string | undefined;
};

export interface ReadableMap {
  readonly name: string;
  readonly type: string;
  readonly maxEntries: number;
  readonly forms: EntryForms;
  key(bytes: Buffer): Value;
  /** That of one CPU. */
  value(bytes: Buffer): Value;
  /** Those of all CPUs, as bpf(2) takes them. */
  values(bytes: Buffer): Value;
}

const OPERATION = /^map_(lookup|update|delete)_elem$/;
/** These cannot fail. */
const NUMBERS =
  /^(ktime_|jiffies|get_(prandom|smp_|numa_|hash_|current_(pid|uid|cgroup)|\w+_cookie))/;
const MOST_MAPS = 2048;
const LARGEST_ERRNO = 4095n;
/** Addresses in the kernel are far below any number that a helper returns. */
const ADDRESSES_BELOW = -(2n ** 31n);
const ROUTE_RESULTS =
  `SUCCESS BLACKHOLE UNREACHABLE PROHIBIT NOT_FWDED FWD_DISABLED UNSUPP_LWT NO_NEIGH
FRAG_NEEDED NO_SRC_ADDR`.split(/\s/);

/** Remembers the names and types of maps by their ids, and keeps none open. */
export class MapReadings {
  private readonly maps = new Recent<number, ReadableMap | undefined>(MOST_MAPS);

  /** `onGuess` hears once for each map of the formats that only its members' names suggest. */
  constructor(private readonly onGuess?: ((sentence: string) => void) | undefined) {}

  /** Undefined for a map that had gone before it was first asked for. */
  get(id: number): ReadableMap | undefined {
    return this.maps.remember(id, () => {
      using map = ifPossible(() => BpfMap.byId(id, "read"));
      return map && ifPossible(() => this.read(map));
    });
  }

  /** For a map whose name its object tells. */
  add(map: BpfMap, name: string): void {
    this.maps.set(
      map.info().id,
      ifPossible(() => this.read(map, name)),
    );
  }

  /** The members of a step that a call gives. */
  describe(call: RecordedCall): Omit<Step, keyof StepPlace> {
    const { helper, mapId, number } = call;
    const map = mapId === undefined ? undefined : this.get(mapId);
    const [, operation] = OPERATION.exec(helper) ?? [];
    const result = resultText(call, map);
    const isData = map?.forms.map.traits.values === "data" || !map;
    const value = isData && result !== "miss" ? call.value : undefined;
    const isDevice = /redirect(_neigh|_peer)?$/.test(helper);
    return definedMembers({
      call: operation ?? helper,
      map: mapId === undefined ? undefined : map?.name || `id ${mapId}`,
      key: call.key
        ? (map?.key(call.key) ?? call.key.toString("hex"))
        : isDevice
          ? undefined
          : number,
      value: value && (map?.value(value) ?? value.toString("hex")),
      ifindex: isDevice ? number : undefined,
      result,
    });
  }

  private read(map: BpfMap, known?: string): ReadableMap {
    using host = new Host();
    const [name, { type, max_entries }] = [known ?? fullMapName(map, host), map.info()];
    const forms = new EntryForms(map, { types: ifPossible(() => typesFor(map, undefined)) });
    let guess = guessedFormats(forms.members);
    const reader = (form: EntryForms["slot"]) => {
      const read = formReader(form);
      return (bytes: Buffer): Value => {
        if (guess) this.onGuess?.(`in ${name}, by a guess, this reads ${guess}`);
        guess = undefined;
        return read(viewOf(bytes), 0);
      };
    };
    const [key, value] = [reader(forms.key ?? { kind: "group", members: [] }), reader(forms.slot)];
    return {
      name,
      type: mapTypeName(type),
      maxEntries: max_entries,
      forms,
      key,
      value,
      values: reader(forms.eachCpu),
    };
  }
}

export function errnoName(errno: number): string {
  if (errno === ENOTSUPP) return "ENOTSUPP";
  const name = errno > 0 ? getSystemErrorName(-errno) : "";
  return /^E[A-Z\d]+$/.test(name) ? name : `errno ${errno}`;
}

function resultText({ helper, result }: RecordedCall, map?: ReadableMap): string | undefined {
  if (result === undefined) return undefined;
  if (/^map_lookup|^skc?_lookup/.test(helper)) return result === 0n ? "miss" : "found";
  if (NUMBERS.test(helper)) return `${BigInt.asUintN(64, result)}`;
  // Before Linux 6.4 the functions of maps return 32 bits.
  const number = OPERATION.test(helper) ? BigInt.asIntN(32, result) : result;
  if (number < ADDRESSES_BELOW) return "ok";
  if (number < 0n && number >= -LARGEST_ERRNO) {
    const isFull = helper === "map_update_elem" && number === -BigInt(E2BIG) && map;
    return `${errnoName(Number(-number))}${isFull && !/array/.test(map.type) ? ` (full at ${map.maxEntries})` : ""}`;
  }
  if (helper === "ringbuf_reserve") return "full";
  if (helper === "fib_lookup") return ROUTE_RESULTS[Number(number)] ?? `${number}`;
  if (/^redirect/.test(helper)) {
    const isXdp = helper === "redirect_map" || (helper === "redirect" && [0n, 4n].includes(number));
    return verdictText(isXdp ? "xdp" : "tc", Number(number)) ?? `${number}`;
  }
  return number === 0n && !/^get_|^csum/.test(helper) ? "ok" : `${number}`;
}
