import { ifPossible } from "../../../base/errors";
import { valueFormatter } from "../../../btf/value/format";
import type { Host } from "../../../host/host";
import type { FoundSocket } from "../../../link/socket/query";
import type { BpfMap } from "../../../map/map";
import { mapTypeName } from "../../../map/traits";
import { type MapTypes, mapTypes } from "../../../map/types";
import type { Endpoint, TlsInfo } from "../../../sys/sock-diag";
import { collectText } from "../../../text/byte-writer";
import { type JsonValue, JsonWriter } from "../../../text/json-writer";
import { hexStrings } from "../../../text/numbers";
import { printable } from "../../../text/printable";
import { BPF_MAP_TYPE_SOCKHASH } from "../../../uapi/bpf";
import type { View } from "../../output/view";

/** A map's reference to a socket: a key where it holds the socket, and a value for `sk_storage`. */
type MapReference = {
  readonly id: number;
  readonly type: string;
  readonly name: string;
  readonly key?: JsonValue;
  readonly value?: JsonValue;
};

export type SocketRecord = {
  readonly cookie?: bigint;
  readonly family?: string;
  readonly protocol?: string;
  readonly state?: string;
  readonly local?: Endpoint | undefined;
  readonly remote?: Endpoint | undefined;
  readonly inode?: number | undefined;
  readonly uid?: number | undefined;
  readonly tls?: TlsInfo | undefined;
  readonly maps: readonly MapReference[];
  /** Why the socket's own members are missing. */
  readonly unknown?: string | undefined;
};

type Decoder = (bytes: Buffer) => JsonValue;

interface KnownMap {
  readonly header: MapReference;
  readonly key: Decoder;
  readonly value: Decoder;
}

const UNLISTED = "not a TCP, UDP or Unix socket of this network namespace";

/** Turns sockets into records, with what it has been told about maps that are closed by then. */
export class SocketDescriber {
  private readonly maps = new Map<number, KnownMap>();

  constructor(private readonly host: Host) {}

  learn(map: BpfMap): void {
    const { id, type, name } = map.info();
    // Reading a map's BTF takes CAP_SYS_ADMIN.
    const types = ifPossible(() => mapTypes(map, this.host));
    this.maps.set(id, {
      header: { id, type: String(mapTypeName(type)), name },
      // The kernel keeps no type for a sockhash's keys.
      key: type === BPF_MAP_TYPE_SOCKHASH ? hexStrings : (it) => it.readUInt32LE(),
      value: types ? typedDecoder(types) : hexStrings,
    });
  }

  socket({ cookie, info, entries }: FoundSocket): SocketRecord {
    const maps = entries.map((entry) => {
      const { header, key, value } = this.known(entry.mapId);
      return "key" in entry
        ? { ...header, key: key(entry.key) }
        : { ...header, value: value(entry.value) };
    });
    if (!info) return { cookie, maps, unknown: UNLISTED };
    const { storage: _, ...described } = info;
    return { ...described, maps };
  }

  /** Stands for the sockets that a map does not reveal. */
  hiddenSockets(mapId: number, why: string): SocketRecord {
    return { maps: [this.known(mapId).header], unknown: why };
  }

  private known(mapId: number): KnownMap {
    return this.maps.get(mapId) as KnownMap;
  }
}

function typedDecoder({ btf, value }: MapTypes): Decoder {
  const format = valueFormatter(btf, value);
  return (bytes) => (json) => format(json, bytes);
}

export const socketView: View<SocketRecord> = {
  plain(it) {
    let heading = `${it.cookie ?? "?"}: ${it.unknown ?? `${protocolText(it)}  ${it.state}`}`;
    if (it.local) heading += `  ${endpointText(it.local)}`;
    if (it.remote) heading += ` -> ${endpointText(it.remote)}`;
    if (it.inode) heading += `  inode ${it.inode}`;
    if (it.uid !== undefined) heading += `  uid ${it.uid}`;
    const details = [...(it.tls ? [`tls ${tlsText(it.tls)}`] : []), ...it.maps.map(referenceText)];
    return `${[heading, ...details].map(printable).join("\n\t")}\n`;
  },
  columns: [
    { title: "COOKIE", cell: (it) => it.cookie },
    { title: "PROTOCOL", cell: protocolText },
    { title: "STATE", cell: (it) => it.state ?? it.unknown },
    { title: "LOCAL", cell: (it) => it.local && endpointText(it.local) },
    { title: "REMOTE", cell: (it) => it.remote && endpointText(it.remote) },
    { title: "TLS", cell: (it) => it.tls && tlsText(it.tls) },
    { title: "MAPS", cell: (it) => it.maps.map(referenceText).join("; ") },
  ],
};

function protocolText({ family, protocol }: SocketRecord): string | undefined {
  return family === "unix" ? `unix_${protocol}` : protocol;
}

function endpointText({ address, port }: Endpoint): string {
  if (port === undefined) return address;
  return address.includes(":") ? `[${address}]:${port}` : `${address}:${port}`;
}

function tlsText({ version, cipher, tx, rx }: TlsInfo): string {
  return [version, cipher, `tx ${tx}`, `rx ${rx}`].filter(Boolean).join("  ");
}

function oneLine(value: JsonValue): string {
  if (Array.isArray(value)) return value.join(" ").replaceAll("0x", "");
  return collectText((out) => new JsonWriter(out, false).value(value));
}

function referenceText({ id, type, name, key, value }: MapReference): string {
  let text = `${type} ${id}`;
  if (name) text += `  name ${name}`;
  if (key !== undefined) text += `  key ${oneLine(key)}`;
  return value === undefined ? text : `${text}  value ${oneLine(value)}`;
}
