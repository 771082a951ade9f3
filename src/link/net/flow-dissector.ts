import type { Program } from "../../program/program";
import {
  type AttachPoint,
  attachProgram,
  detachProgram,
  queryPrograms,
} from "../../sys/attachments";
import { Fd } from "../../sys/fd";
import { OWN_NETWORK_NAMESPACE } from "../../sys/namespace";
import { explained, missingCapabilityReason } from "../../sys/refusal";
import { BPF_FLOW_DISSECTOR, BPF_PROG_TYPE_FLOW_DISSECTOR } from "../../uapi/bpf";
import { EEXIST, EINVAL, ENOENT, EPERM } from "../../uapi/errno";
import { programLabel, wrongProgramType } from "../refusal";

/** Attaching takes no target: it always means the caller's network namespace. */
const OWN_NAMESPACE: AttachPoint = { target: 0, type: BPF_FLOW_DISSECTOR };

/**
 * Attaches to this network namespace without a link, in place of a program attached that way.
 * @throws SystemError if the kernel refuses, with an `explanation` where the reason can be found.
 * @kernel Linux 4.20
 */
export function attachFlowDissector(program: Program): void {
  explained(
    () => attachProgram(OWN_NAMESPACE, program.fd),
    (errno) => {
      if (errno === EPERM) return missingCapabilityReason("CAP_NET_ADMIN");
      if (errno === EINVAL) {
        return wrongType(program) ?? `${programLabel(program)} is already the flow dissector`;
      }
      if (errno !== EEXIST) return undefined;
      return flowDissectorId()
        ? "a link holds this network namespace's flow dissector"
        : "the initial network namespace and another cannot both have a flow dissector";
    },
  );
}

/**
 * Detaches this network namespace's flow dissector, which must be `program`.
 * @throws SystemError if the kernel refuses, with an `explanation` where the reason can be found.
 * @kernel Linux 4.20
 */
export function detachFlowDissector(program: Program): void {
  explained(
    () => detachProgram(OWN_NAMESPACE, program.fd),
    (errno) => {
      if (errno === EPERM) return missingCapabilityReason("CAP_NET_ADMIN");
      if (errno === ENOENT) return `${programLabel(program)} is not the flow dissector`;
      if (errno !== EINVAL) return undefined;
      return wrongType(program) ?? "a link holds this network namespace's flow dissector";
    },
  );
}

/** The flow dissector of a network namespace, by default this process's. */
export function flowDissectorId(namespacePath = OWN_NETWORK_NAMESPACE): number | undefined {
  using namespace = Fd.open(namespacePath);
  return queryPrograms({ ...OWN_NAMESPACE, target: namespace.number }, "ids")?.[0]?.programId;
}

function wrongType(program: Program): string | undefined {
  return wrongProgramType(program, BPF_FLOW_DISSECTOR, BPF_PROG_TYPE_FLOW_DISSECTOR);
}
