import { TsbpfError } from "../../base/errors";
import type { Host } from "../../host/host";
import { readBatches } from "../../map/bulk/read";
import type { BpfMap } from "../../map/map";
import { mapTypeName } from "../../map/traits";
import { missingCapabilityReason } from "../../sys/refusal";
import { dumpSockets, revealsStorage, type SocketInfo } from "../../sys/sock-diag";
import {
  BPF_MAP_TYPE_REUSEPORT_SOCKARRAY,
  BPF_MAP_TYPE_SK_STORAGE,
  BPF_MAP_TYPE_SOCKHASH,
  BPF_MAP_TYPE_SOCKMAP,
} from "../../uapi/bpf";
import { COOKIE_BYTES, readSocketStorage } from "./storage";

const HOLDING_TYPES = [
  BPF_MAP_TYPE_SOCKMAP,
  BPF_MAP_TYPE_SOCKHASH,
  BPF_MAP_TYPE_REUSEPORT_SOCKARRAY,
];
const NO_COOKIES = "a map with 4-byte values does not reveal its sockets";
const NO_STORAGE = "its sockets are not listed, since the kernel refuses both ways to find them";
const ONLY_TCP = "only TCP sockets are listed, since others need a BPF iterator";

/** The key under which a map holds a socket, or the value that an sk_storage map keeps for it. */
export type SocketEntry = { readonly mapId: number } & (
  | { readonly key: Buffer }
  | { readonly value: Buffer }
);

export interface FoundSocket {
  readonly cookie: bigint;
  /** Undefined if sock_diag does not list it: most often, it is in another network namespace. */
  readonly info: SocketInfo | undefined;
  readonly entries: readonly SocketEntry[];
}

export function refersToSockets(map: BpfMap): boolean {
  const { type } = map.info();
  return HOLDING_TYPES.includes(type) || type === BPF_MAP_TYPE_SK_STORAGE;
}

/** Finds the sockets that maps hold or keep values for. Add the maps, and then ask. */
export class SocketFinder {
  /** For each map that keeps some or all of its sockets from being found, the reason. */
  readonly gaps = new Map<number, string>();
  private readonly tcpOnlyMapIds = new Set<number>();
  private readonly entries = new Map<bigint, SocketEntry[]>();

  constructor(private readonly host: Host) {}

  add(map: BpfMap): void {
    const { id: mapId, type, value_size } = map.info();
    if (!refersToSockets(map)) {
      const wanted = "sockmap, sockhash, reuseport_sockarray or sk_storage";
      throw new TsbpfError(`map ${mapId} has type ${mapTypeName(type)}, not ${wanted}`);
    }
    if (type === BPF_MAP_TYPE_SK_STORAGE) this.addStorage(map, mapId);
    else if (value_size !== COOKIE_BYTES) this.gaps.set(mapId, NO_COOKIES);
    else this.addSlots(map, mapId);
  }

  /** `withTls` adds the kTLS sockets that no map refers to. */
  *sockets({ withTls = false } = {}): Generator<FoundSocket> {
    const unseen = new Map(this.entries);
    for (const info of dumpSockets({ withStorage: this.tcpOnlyMapIds.size > 0 })) {
      const { cookie, storage, tls } = info;
      const stored = storage.filter(({ mapId }) => this.tcpOnlyMapIds.has(mapId));
      const entries = [...(unseen.get(cookie) ?? []), ...stored];
      unseen.delete(cookie);
      if (entries.length > 0 || (withTls && tls)) yield { cookie, info, entries };
    }
    for (const [cookie, entries] of unseen) yield { cookie, info: undefined, entries };
  }

  private addSlots(map: BpfMap, mapId: number): void {
    for (const batch of readBatches(map)) {
      for (let index = 0; index < batch.count; index++) {
        if (batch.errors[index]) continue;
        const key = Buffer.from(batch.key(index));
        this.addEntry(batch.value(index).readBigUInt64LE(), { mapId, key });
      }
    }
  }

  private addStorage(map: BpfMap, mapId: number): void {
    try {
      for (const [cookie, value] of readSocketStorage(map, this.host)) {
        this.addEntry(cookie, { mapId, value });
      }
    } catch (error) {
      if (!(error instanceof TsbpfError)) throw error;
      const findsTcp = this.host.get(revealsStorage);
      if (findsTcp) this.tcpOnlyMapIds.add(mapId);
      const cause = missingCapabilityReason("CAP_PERFMON") ?? error.message;
      this.gaps.set(mapId, `${findsTcp ? ONLY_TCP : NO_STORAGE} (${cause})`);
    }
  }

  private addEntry(cookie: bigint, entry: SocketEntry): void {
    const entries = this.entries.get(cookie);
    if (entries) entries.push(entry);
    else this.entries.set(cookie, [entry]);
  }
}
