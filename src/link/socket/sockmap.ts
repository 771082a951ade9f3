import { rawSyscall } from "../../../native-shims/libc";
import { asBuffer, readCString, u32Bytes } from "../../base/bytes";
import { ifPossible, unlessErrno } from "../../base/errors";
import type { BpfMap } from "../../map/map";
import type { Program } from "../../program/program";
import { attachProgram, detachProgram, queryPrograms } from "../../sys/attachments";
import {
  BPF_MAP_TYPE_SOCKHASH,
  BPF_MAP_TYPE_SOCKMAP,
  BPF_PROG_TYPE_SK_MSG,
  BPF_PROG_TYPE_SK_SKB,
  BPF_SK_MSG_VERDICT,
  BPF_SK_SKB_STREAM_PARSER,
  BPF_SK_SKB_STREAM_VERDICT,
  BPF_SK_SKB_VERDICT,
  bpf_attach_type_names,
  bpf_map_type_names,
} from "../../uapi/bpf";
import { EBADF, EBUSY, EINVAL, ENOENT, ENOTSOCK, EOPNOTSUPP, EPERM } from "../../uapi/errno";
import { IPPROTO_TCP, TCP_ULP } from "../../uapi/socket";
import { explained, missingCapabilityReason, programLabel, wrongProgramType } from "../refusal";

export const SOCKMAP_ATTACH_TYPES: readonly number[] = [
  BPF_SK_SKB_STREAM_PARSER,
  BPF_SK_SKB_STREAM_VERDICT,
  BPF_SK_MSG_VERDICT,
  BPF_SK_SKB_VERDICT,
];

const ULP_NAME_BYTES = 16;

/** Attaches to a sockmap or sockhash without a link. It applies to sockets added from then on. */
export function attachToSockmap(program: Program, map: BpfMap, type: number): void {
  explained(
    () => attachProgram({ target: map.fd.number, type }, program.fd),
    (errno) => whyRefused(program, map, type, errno),
  );
}

export function detachFromSockmap(program: Program, map: BpfMap, type: number): void {
  explained(
    () => detachProgram({ target: map.fd.number, type }, program.fd),
    (errno) => whyRefused(program, map, type, errno),
  );
}

export function isSockmap(map: BpfMap): boolean {
  return [BPF_MAP_TYPE_SOCKMAP, BPF_MAP_TYPE_SOCKHASH].includes(map.info().type);
}

/** The programs of a sockmap or sockhash. Kernels before 5.18 do not tell. */
export function sockmapAttachments(map: BpfMap): { type: number; programId: number }[] {
  return SOCKMAP_ATTACH_TYPES.flatMap((type) => {
    // Of the two kinds of verdict, the one that a map cannot have beside the other is "busy".
    const found = unlessErrno([EBUSY], () => queryPrograms({ target: map.fd.number, type }, "ids"));
    return (found ?? []).map(({ programId }) => ({ type, programId }));
  });
}

/** Why the kernel would not put a socket in a map. `value` holds one of this process's fds. */
export function whySocketRefused(
  map: BpfMap,
  value: Uint8Array,
  errno: number,
): string | undefined {
  if (!ifPossible(() => isSockmap(map)) || value.length < 4) return undefined;
  const fd = asBuffer(value).readInt32LE();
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

function upperLayerProtocol(fd: number): string {
  const name = Buffer.alloc(ULP_NAME_BYTES);
  rawSyscall("getsockopt", fd, IPPROTO_TCP, TCP_ULP, name, u32Bytes(name.length));
  return readCString(name);
}

function whyRefused(
  program: Program,
  map: BpfMap,
  type: number,
  errno: number,
): string | undefined {
  if (errno === EPERM) return missingCapabilityReason("CAP_NET_ADMIN");
  const { id, type: mapType } = map.info();
  if (!isSockmap(map)) {
    return `map ${id} has type ${bpf_map_type_names[mapType] ?? mapType}, not sockmap or sockhash`;
  }
  if (errno === EINVAL) {
    const wanted = type === BPF_SK_MSG_VERDICT ? BPF_PROG_TYPE_SK_MSG : BPF_PROG_TYPE_SK_SKB;
    return wrongProgramType(program, type, wanted);
  }
  const name = bpf_attach_type_names[type];
  if (errno === ENOENT) return `${programLabel(program)} is not the ${name} of map ${id}`;
  if (errno !== EBUSY) return undefined;
  return sockmapAttachments(map).some((attached) => attached.type === type)
    ? `a link holds the ${name} of map ${id}`
    : "a map cannot have both a sk_skb_stream_verdict and a sk_skb_verdict program";
}
