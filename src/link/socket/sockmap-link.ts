import { TsbpfError } from "../../base/errors";
import {
  BPF_PROG_TYPE_SK_MSG,
  BPF_PROG_TYPE_SK_SKB,
  BPF_SK_MSG_VERDICT,
  bpf_attach_type_names,
  bpf_map_type_names,
} from "../../uapi/bpf";
import { EBUSY, EINVAL } from "../../uapi/errno";
import { attachTypeNumber } from "../../uapi/names";
import { type AttachContext, needsLinux } from "../attach-context";
import type { Link } from "../link";
import { wrongProgramType } from "../refusal";
import { type MapTarget, SOCKMAP_HOOKS } from "../targets";
import { isSockmap } from "./sockmap";

export function linkSockmap(subject: AttachContext, { map, attachType }: MapTarget): Link {
  if (!isSockmap(map)) {
    const mapType = bpf_map_type_names[map.info().type];
    throw new TsbpfError(`its type is ${mapType}, not sockmap or sockhash`);
  }
  const type =
    attachType !== undefined
      ? attachTypeNumber(attachType)
      : subject.type === "sk_msg"
        ? BPF_SK_MSG_VERDICT
        : subject.attachType();
  const hook = SOCKMAP_HOOKS.find((name) => name === bpf_attach_type_names[type]);
  if (!hook) throw new TsbpfError(`name the hook: ${SOCKMAP_HOOKS.join(", ")}`);
  const wanted = type === BPF_SK_MSG_VERDICT ? BPF_PROG_TYPE_SK_MSG : BPF_PROG_TYPE_SK_SKB;
  return subject.link(
    type,
    { target_fd: map.fd.number },
    {
      [EBUSY]: `the map already has a program as ${hook}, or one that excludes it`,
      [EINVAL]: () =>
        wrongProgramType(subject.program, type, wanted) ?? needsLinux([6, 10], "sockmap links"),
    },
  );
}
