import { SocketAddress } from "node:net";
import { hasErrno, unlessErrno } from "../base/errors";
import { ENOENT, EPERM } from "../uapi/errno";
import { NETLINK_SOCK_DIAG } from "../uapi/netlink";
import * as diag from "../uapi/sock-diag";
import {
  AF_INET,
  AF_INET6,
  AF_UNIX,
  IPPROTO_TCP,
  IPPROTO_UDP,
  SOCK_DGRAM,
  SOCK_STREAM,
} from "../uapi/socket";
import { NetlinkSocket } from "./netlink";
import { type Attributes, decodePayload, nestedAttribute } from "./netlink-message";
import { encodeStruct } from "./struct";

/** A socket, as sock_diag describes it. */
export interface SocketInfo {
  readonly cookie: bigint;
  readonly family: "inet" | "inet6" | "unix";
  /** `tcp` or `udp`; for a Unix socket `stream`, `dgram` or `seqpacket`. */
  readonly protocol: string;
  readonly state: string;
  readonly inode: number;
  readonly uid: number | undefined;
  /** A Unix socket has only an address, and only if it is bound; `@` begins an abstract one. */
  readonly local: Endpoint | undefined;
  readonly remote: Endpoint | undefined;
  /** Only on request, for TCP, and where `revealsStorage`. */
  readonly storage: readonly { readonly mapId: number; readonly value: Buffer }[];
  readonly tls: TlsInfo | undefined;
}

export type Endpoint = { readonly address: string; readonly port?: number };

/** Version and cipher are undefined until a direction has a key. */
export type TlsInfo = {
  readonly version: string | undefined;
  readonly cipher: string | undefined;
  readonly tx: string;
  readonly rx: string;
};

const STATES = `unknown established syn_sent syn_recv fin_wait1 fin_wait2 time_wait close close_wait
  last_ack listen closing new_syn_recv bound_inactive`.split(/\s+/);
// Sockets in these states are stubs without storage, and a busy server has very many.
const STUB_STATES = ["time_wait", "new_syn_recv"];
const FULL_STATES = STATES.reduce(
  (mask, name, state) => (STUB_STATES.includes(name) ? mask : mask | (1 << state)),
  0,
);

const TLS_VERSIONS = new Map([
  [diag.TLS_1_2_VERSION, "1.2"],
  [diag.TLS_1_3_VERSION, "1.3"],
]);
const TLS_CIPHERS = new Map([
  [diag.TLS_CIPHER_AES_GCM_128, "aes-gcm-128"],
  [diag.TLS_CIPHER_AES_GCM_256, "aes-gcm-256"],
  [diag.TLS_CIPHER_AES_CCM_128, "aes-ccm-128"],
  [diag.TLS_CIPHER_CHACHA20_POLY1305, "chacha20-poly1305"],
  [diag.TLS_CIPHER_SM4_GCM, "sm4-gcm"],
  [diag.TLS_CIPHER_SM4_CCM, "sm4-ccm"],
  [diag.TLS_CIPHER_ARIA_GCM_128, "aria-gcm-128"],
  [diag.TLS_CIPHER_ARIA_GCM_256, "aria-gcm-256"],
]);
const TLS_MODES = new Map([
  [diag.TLS_CONF_BASE, "none"],
  [diag.TLS_CONF_SW, "sw"],
  [diag.TLS_CONF_HW, "hw"],
  [diag.TLS_CONF_HW_RECORD, "hw-record"],
]);

/** The TCP, UDP and Unix sockets of this network namespace. */
export function* dumpSockets({ withStorage = false } = {}): Generator<SocketInfo> {
  using socket = new NetlinkSocket(NETLINK_SOCK_DIAG);
  function* payloads(...request: Buffer[]): Generator<Buffer> {
    try {
      yield* socket.stream(diag.SOCK_DIAG_BY_FAMILY, ...request);
    } catch (error) {
      // This kernel was built without sock_diag for the family or the protocol.
      if (!hasErrno(error, ENOENT)) throw error;
    }
  }

  // A list of no maps asks for the storage of all.
  const storage = withStorage ? [nestedAttribute(diag.INET_DIAG_REQ_SK_BPF_STORAGES)] : [];
  for (const sdiag_protocol of [IPPROTO_TCP, IPPROTO_UDP]) {
    for (const sdiag_family of [AF_INET, AF_INET6]) {
      const request = encodeStruct(diag.inet_diag_req_v2, {
        sdiag_family,
        sdiag_protocol,
        idiag_states: FULL_STATES,
        // kTLS is described only along with this.
        idiag_ext: 1 << (diag.INET_DIAG_INFO - 1),
      });
      const protocol = sdiag_protocol === IPPROTO_TCP ? "tcp" : "udp";
      for (const payload of payloads(request, ...storage)) yield decodeInet(payload, protocol);
    }
  }
  const request = encodeStruct(diag.unix_diag_req, {
    sdiag_family: AF_UNIX,
    udiag_states: FULL_STATES,
    udiag_show: diag.UDIAG_SHOW_NAME | diag.UDIAG_SHOW_UID,
  });
  for (const payload of payloads(request)) yield decodeUnix(payload);
}

/** Whether this process may ask for storage. That takes CAP_BPF, and some kernels add CAP_PERFMON. */
export function revealsStorage(): boolean {
  const ask = (): boolean => {
    for (const _ of dumpSockets({ withStorage: true })) break;
    return true;
  };
  return unlessErrno([EPERM], ask) ?? false;
}

export function decodeInet(payload: Buffer, protocol: string): SocketInfo {
  const [it, attributes] = decodePayload(diag.inet_diag_msg, payload);
  const isV4 = it.idiag_family === AF_INET;
  const endpoint = (address: Buffer, networkOrderPort: number): Endpoint => ({
    address: isV4 ? address.subarray(0, 4).join(".") : ipv6Text(address),
    port: (networkOrderPort >> 8) | ((networkOrderPort & 0xff) << 8),
  });
  return {
    cookie: it["id.idiag_cookie"].readBigUInt64LE(),
    family: isV4 ? "inet" : "inet6",
    protocol,
    state: stateName(it.idiag_state, protocol === "tcp"),
    inode: it.idiag_inode,
    uid: it.idiag_uid,
    local: endpoint(it["id.idiag_src"], it["id.idiag_sport"]),
    remote: it["id.idiag_dport"] ? endpoint(it["id.idiag_dst"], it["id.idiag_dport"]) : undefined,
    storage: attributes
      .nested(diag.INET_DIAG_SK_BPF_STORAGES)
      .elements()
      .flatMap((entry) => {
        const mapId = entry.integer(diag.SK_DIAG_BPF_STORAGE_MAP_ID, 4);
        const value = entry.bytes(diag.SK_DIAG_BPF_STORAGE_MAP_VALUE);
        return mapId && value ? { mapId, value } : [];
      }),
    tls: decodeTls(attributes.nested(diag.INET_DIAG_ULP_INFO)),
  };
}

export function decodeUnix(payload: Buffer): SocketInfo {
  const [it, attributes] = decodePayload(diag.unix_diag_msg, payload);
  const name = attributes.bytes(diag.UNIX_DIAG_NAME);
  const address = name?.[0] === 0 ? `@${name.subarray(1)}` : attributes.text(diag.UNIX_DIAG_NAME);
  return {
    cookie: it.udiag_cookie.readBigUInt64LE(),
    family: "unix",
    protocol: { [SOCK_STREAM]: "stream", [SOCK_DGRAM]: "dgram" }[it.udiag_type] ?? "seqpacket",
    state: stateName(it.udiag_state, false),
    inode: it.udiag_ino,
    uid: attributes.integer(diag.UNIX_DIAG_UID, 4),
    local: address === undefined ? undefined : { address },
    remote: undefined,
    storage: [],
    tls: undefined,
  };
}

/** Other protocols borrow TCP's states, and are "closed" whenever they have no peer. */
function stateName(state: number, isTcp: boolean): string {
  const name = STATES[state] ?? "unknown";
  return name === "close" && !isTcp ? "unconnected" : name;
}

function decodeTls(upperLayer: Attributes): TlsInfo | undefined {
  if (upperLayer.text(diag.INET_ULP_INFO_NAME) !== "tls") return undefined;
  const info = upperLayer.nested(diag.INET_ULP_INFO_TLS);
  const named = (type: number, names: ReadonlyMap<number, string>): string | undefined => {
    const value = info.integer(type, 2);
    return value ? (names.get(value) ?? String(value)) : undefined;
  };
  return {
    version: named(diag.TLS_INFO_VERSION, TLS_VERSIONS),
    cipher: named(diag.TLS_INFO_CIPHER, TLS_CIPHERS),
    tx: named(diag.TLS_INFO_TXCONF, TLS_MODES) ?? "unknown",
    rx: named(diag.TLS_INFO_RXCONF, TLS_MODES) ?? "unknown",
  };
}

function ipv6Text(bytes: Buffer): string {
  const address = bytes.toString("hex").replace(/.{4}(?!$)/g, "$&:");
  return new SocketAddress({ address, family: "ipv6" }).address;
}
