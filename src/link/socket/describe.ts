import { ifPossible } from "../../base/errors";
import { definedMembers } from "../../base/records";
import { type Value, valueDecoder } from "../../btf/value/decode";
import { Host } from "../../host/host";
import { BpfMap } from "../../map/map";
import { mapTypeName } from "../../map/traits";
import { type MapTypes, mapTypes } from "../../map/types";
import type { Endpoint, TlsInfo } from "../../sys/sock-diag";
import { hexStrings } from "../../text/numbers";
import { BPF_MAP_TYPE_SOCKHASH } from "../../uapi/bpf";
import { refersToSockets, SocketFinder } from "./query";

/** A map's reference to a socket. Bytes without a type are strings such as `0x2a`. */
export type SocketReference<V = Value> = {
  readonly id: number;
  readonly type: string;
  readonly name: string;
  /** Where the map holds the socket. */
  readonly key?: number | readonly string[];
  /** What an sk_storage map keeps for it. */
  readonly value?: V | readonly string[];
};

/** A record of `-j sock show`. */
export type SocketDescription<V = Value> = {
  readonly cookie?: bigint;
  readonly family?: string;
  readonly protocol?: string;
  readonly state?: string;
  readonly local?: Endpoint | undefined;
  readonly remote?: Endpoint | undefined;
  readonly inode?: number | undefined;
  readonly uid?: number | undefined;
  readonly tls?: TlsInfo | undefined;
  readonly maps: readonly SocketReference<V>[];
  /** Why the socket's own members are missing. */
  readonly unknown?: string | undefined;
};

export interface SocketListOptions<V = Value> {
  /** Only the sockets of these maps, which stay the caller's. The default is all maps, and kTLS sockets. */
  readonly maps?: Iterable<BpfMap> | undefined;
  /** Gives the function that reads the values of an sk_storage map. The default gives a `Value`. */
  decoder?(types: MapTypes): (bytes: Buffer) => V;
}

interface KnownMap<V> {
  readonly header: SocketReference<V>;
  key(bytes: Buffer): number | readonly string[];
  value(bytes: Buffer): V | readonly string[];
}

const UNLISTED = "not a TCP, UDP or Unix socket of this network namespace";

/**
 * The sockets that maps refer to. A map that hides its sockets gets one record that says why.
 * @throws SystemError if maps or sockets cannot be listed.
 * @throws TsbpfError if one of `maps` is of a type without sockets.
 * @kernel Linux 5.7; 5.10 for the storage of sockets other than TCP
 */
export function listSockets<V = Value>(
  options: SocketListOptions<V> = {},
): Generator<SocketDescription<V>> {
  const { maps, decoder = plainDecoder<V> } = options;
  using host = new Host();
  const finder = new SocketFinder(host);
  const known = new Map<number, KnownMap<V>>();
  for (const map of maps ?? BpfMap.all()) {
    if (!maps && !refersToSockets(map)) continue;
    finder.add(map);
    const { id, type, name } = map.info();
    // Reading a map's BTF takes CAP_SYS_ADMIN.
    const types = ifPossible(() => mapTypes(map, host));
    known.set(id, {
      header: { id, type: mapTypeName(type), name },
      // The kernel keeps no type for a sockhash's keys.
      key: type === BPF_MAP_TYPE_SOCKHASH ? hexStrings : (it) => it.readUInt32LE(),
      value: types ? decoder(types) : hexStrings,
    });
  }
  return describeAll(finder, (id) => known.get(id) as KnownMap<V>, !maps);
}

function* describeAll<V>(
  finder: SocketFinder,
  mapOf: (id: number) => KnownMap<V>,
  withTls: boolean,
): Generator<SocketDescription<V>> {
  for (const { cookie, info, entries } of finder.sockets({ withTls })) {
    const maps = entries.map((entry) => {
      const { header, key, value } = mapOf(entry.mapId);
      return "key" in entry
        ? { ...header, key: key(entry.key) }
        : { ...header, value: value(entry.value) };
    });
    if (info) yield definedMembers({ ...info, storage: undefined, maps });
    else yield { cookie, maps, unknown: UNLISTED };
  }
  for (const [id, unknown] of finder.gaps) yield { maps: [mapOf(id).header], unknown };
}

function plainDecoder<V>({ btf, value }: MapTypes): (bytes: Buffer) => V {
  const decode = valueDecoder(btf, value);
  return (bytes) => decode(bytes) as V;
}
