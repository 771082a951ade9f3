import { basename } from "node:path";
import { ifPossible, TsbpfError } from "../base/errors";
import type { Btf } from "../btf/btf";

import { isComposite, type TypeId } from "../btf/types";
import { pinFileName } from "../host/bpffs/pin-transaction";
import { listPins, type Pin } from "../host/bpffs/pins";
import { btfCache } from "../host/btf/cache";
import { Host } from "../host/host";
import type { MapInfo } from "../map/describe";
import type { BpfMap } from "../map/map";
import { BPF_OBJ_NAME_LEN } from "../uapi/bpf";
import { btfOfUsers } from "./record-type";

/** The kernel keeps this much of a map's name. */
const KEPT = BPF_OBJ_NAME_LEN - 1;
const MAP_SECTION = /^\??\.(maps|struct_ops(\.link)?)$/;

/** `unconfirmed`: the kernel's part of the name fits, and nothing tells how the name goes on. */
export type NameMatch = "confirmed" | "unconfirmed" | "no";

/**
 * Gives a test of whether a map has this name. The rest of a name that is longer than the kernel
 * keeps is looked for in the BTF of the map and of its programs, and then in the names of its pins.
 */
export function mapNameTest(name: string): (map: BpfMap) => NameMatch {
  let pins: Pin[] | undefined;
  return (map) => {
    const info = map.info();
    if (info.name !== name.slice(0, KEPT)) return "no";
    if (name.length <= KEPT) return "confirmed";
    const declared = declaredNames(map);
    if (declared.length === 1) return declared[0] === name ? "confirmed" : "no";
    if (declared.length > 1 && !declared.includes(name)) return "no";
    pins ??= listPins();
    const pinned = pins
      .filter(({ kind, id }) => kind === "map" && id === info.id)
      .map(({ path }) => basename(path))
      .filter((it) => it.length > KEPT && it.startsWith(pinFileName(info.name)));
    if (pinned.includes(pinFileName(name))) return "confirmed";
    return pinned.length > 0 ? "no" : "unconfirmed";
  };
}

/** Several, where an object declares maps that the kernel's facts cannot tell apart. */
export function declaredNames(map: BpfMap, shared?: Host): string[] {
  using host = new Host(shared);
  const info = map.info();
  const own = info.btf_id ? namesIn(info.btf_id, info, host) : [];
  if (own.length > 0) return own;
  const btfIds = host.get(btfOfUsers).get(info.id) ?? [];
  return [...new Set([...btfIds].flatMap((id) => namesIn(id, info, host)))];
}

/** The kernel's name for it, unless BTF has one longer name that fits. */
export function fullMapName(map: BpfMap, host: Host): string {
  const { name } = map.info();
  const [full = name, other] = name.length === KEPT ? declaredNames(map, host) : [];
  return other === undefined ? full : name;
}

function namesIn(btfId: number, info: MapInfo, host: Host): string[] {
  const btf = ifPossible(() => host.get(btfCache).parsed(btfId));
  if (!btf) return [];
  const fits = ({ name }: { name: string }): boolean => name.slice(0, KEPT) === info.name;
  const isOwnBtf = btfId === info.btf_id;
  return [...btf.ofKind("datasec")].flatMap(([id, section]) => {
    if (!MAP_SECTION.test(section.name)) {
      return fits(section) && (!isOwnBtf || id === info.btf_value_type_id) ? section.name : [];
    }
    const variables = section.entries.map(({ type }) => btf.expect(type, "var")).filter(fits);
    const alike = variables.filter(({ type }) => isOwnBtf && declaresTypesOf(info, btf, type));
    return (alike.length > 0 ? alike : variables).map(({ name }) => name);
  });
}

function declaresTypesOf(info: MapInfo, btf: Btf, definitionId: TypeId): boolean {
  const definition = btf.resolve(definitionId);
  const declared = (field: string): TypeId | undefined => {
    const member = isComposite(definition) && definition.members.find((it) => it.name === field);
    const pointer = member ? btf.resolve(member.type) : undefined;
    return pointer?.kind === "ptr" ? pointer.type : undefined;
  };
  return declared("key") === info.btf_key_type_id && declared("value") === info.btf_value_type_id;
}

/** Picks the maps of a name. One whose whole name is confirmed rules out those that only may have it. */
export class MapNameChoice {
  private readonly test: (map: BpfMap) => NameMatch;
  private readonly unconfirmed = new Set<number>();

  /** Without `warn`, as for a change, a map of which only the start of the name is known to fit is refused. */
  constructor(
    private readonly name: string,
    private readonly warn?: (message: string) => void,
  ) {
    this.test = mapNameTest(name);
  }

  readonly matches = (map: BpfMap): boolean => {
    const match = this.test(map);
    if (match === "unconfirmed") this.unconfirmed.add(map.info().id);
    return match !== "no";
  };

  /** Takes the ids of the maps that `matches` accepted. */
  readonly narrow = (ids: readonly number[]): readonly number[] => {
    const confirmed = ids.filter((id) => !this.unconfirmed.has(id));
    if (confirmed.length > 0 || ids.length === 0) return confirmed;
    const maps = `map id ${ids.join(", ")}`;
    const why = `the kernel knows it as '${this.name.slice(0, KEPT)}', and neither BTF nor a pin confirms the rest`;
    if (!this.warn)
      throw new UnconfirmedNameError(`can't confirm that ${maps} is '${this.name}'`, why);
    this.warn(`took ${maps} for '${this.name}': ${why}`);
    return ids;
  };
}

export class UnconfirmedNameError extends TsbpfError {
  constructor(
    message: string,
    readonly why: string,
  ) {
    super(message);
  }
}
