import { basename } from "node:path";
import { ifPossible } from "../base/errors";
import type { Btf } from "../btf/btf";

import { isComposite, type TypeId } from "../btf/types";
import { pinFileName } from "../host/bpffs/pin-transaction";
import { listPins, type Pin } from "../host/bpffs/pins";
import { readBtfById } from "../host/btf/handle";
import type { MapInfo } from "../map/describe";
import type { BpfMap } from "../map/map";
import { BPF_OBJ_NAME_LEN } from "../uapi/bpf";
import { usersBtfIds } from "./record-type";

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
export function declaredNames(map: BpfMap): string[] {
  const info = map.info();
  const own = info.btf_id ? namesIn(info.btf_id, info) : [];
  if (own.length > 0) return own;
  return [...new Set([...usersBtfIds(map)].flatMap((id) => namesIn(id, info)))];
}

function namesIn(btfId: number, info: MapInfo): string[] {
  const btf = ifPossible(() => readBtfById(btfId));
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
