import { rawSyscall } from "../../native-shims/libc";
import { asBuffer, readCString, u32Bytes } from "../base/bytes";
import type { Fd } from "../sys/fd";
import { BPF_MAP_TYPE_SOCKHASH, BPF_MAP_TYPE_SOCKMAP } from "../uapi/bpf";
import { E2BIG, EBADF, EBUSY, EINVAL, ENOSPC, ENOTSOCK, EOPNOTSUPP, EPERM } from "../uapi/errno";
import { IPPROTO_TCP, TCP_ULP } from "../uapi/socket";
import type { MapInfo } from "./describe";
import { mapTraits } from "./traits";

/** Why the kernel would not store `value`, as far as that can be found out. */
export function whyNotUpdated(
  map: Fd,
  { type, max_entries }: MapInfo,
  value: Uint8Array,
  errno: number,
): string | undefined {
  if (errno === EPERM && map.details()("frozen") === "1") return "the map is frozen";
  if (errno === E2BIG || errno === ENOSPC) return whyNoRoom(type, max_entries, errno);
  const isSockmap = type === BPF_MAP_TYPE_SOCKMAP || type === BPF_MAP_TYPE_SOCKHASH;
  return isSockmap && value.length >= 4
    ? whySocketRefused(asBuffer(value).readInt32LE(), errno)
    : undefined;
}

/** A full trie answers ENOSPC, and other maps E2BIG. */
export function whyNoRoom(type: number, maxEntries: number, errno: number): string | undefined {
  const { keys } = mapTraits(type);
  if (errno !== (keys === "trie" ? ENOSPC : E2BIG)) return undefined;
  return keys === "slots"
    ? `the last index is ${maxEntries - 1}`
    : `the map is full at ${maxEntries} of ${maxEntries}`;
}

function whySocketRefused(fd: number, errno: number): string | undefined {
  if (errno === EBADF || errno === ENOTSOCK) {
    return `the value must be a socket that this process has inherited, and fd ${fd} is none`;
  }
  if (errno === EOPNOTSUPP) {
    return "a sockmap takes TCP sockets that listen or are connected, bound UDP sockets and connected Unix sockets";
  }
  if (errno === EBUSY) return "the socket already runs the programs of another sockmap";
  const protocol = errno === EINVAL && upperLayerProtocol(fd);
  if (!protocol) return undefined;
  const name = protocol === "tls" ? "kTLS" : protocol;
  return `fd ${fd} is a ${name} socket, and the kernel does not let a ${name} socket join a sockmap`;
}

const ULP_NAME_BYTES = 16;

function upperLayerProtocol(fd: number): string {
  const name = Buffer.alloc(ULP_NAME_BYTES);
  rawSyscall("getsockopt", fd, IPPROTO_TCP, TCP_ULP, name, u32Bytes(name.length));
  return readCString(name);
}
