import { unlessErrno } from "../../base/errors";
import type { BpfMap } from "../../map/map";
import type { Program } from "../../program/program";
import { attachProgram, detachProgram, queryPrograms } from "../../sys/attachments";
import { explained, missingCapabilityReason } from "../../sys/refusal";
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
import { EBUSY, EINVAL, ENOENT, EPERM } from "../../uapi/errno";
import { attachTypeNumber } from "../../uapi/names";
import { programLabel, wrongProgramType } from "../refusal";
import type { SockmapHook } from "../targets";

export const SOCKMAP_ATTACH_TYPES: readonly number[] = [
  BPF_SK_SKB_STREAM_PARSER,
  BPF_SK_SKB_STREAM_VERDICT,
  BPF_SK_MSG_VERDICT,
  BPF_SK_SKB_VERDICT,
];

/**
 * Attaches to a sockmap or sockhash without a link. It applies to sockets added from then on.
 * @throws SystemError if the kernel refuses, with an `explanation` where the reason can be found.
 * @kernel Linux 4.14; 4.17 for `sk_msg_verdict`, 5.13 for `sk_skb_verdict`
 */
export function attachToSockmap(program: Program, map: BpfMap, hook: SockmapHook): void {
  const type = attachTypeNumber(hook);
  explained(
    () => attachProgram({ target: map.fd.number, type }, program.fd),
    (errno) => whyRefused(program, map, type, errno),
  );
}

/**
 * Detaches the program that was attached to this hook without a link.
 * @throws SystemError if the kernel refuses, with an `explanation` where the reason can be found.
 * @kernel Linux 4.14; 4.17 for `sk_msg_verdict`, 5.13 for `sk_skb_verdict`
 */
export function detachFromSockmap(program: Program, map: BpfMap, hook: SockmapHook): void {
  const type = attachTypeNumber(hook);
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
