import type { Program } from "../../program/program";
import { explained } from "../../sys/refusal";
import { BPF_PROG_TYPE_SK_REUSEPORT, BPF_SK_REUSEPORT_SELECT } from "../../uapi/bpf";
import { EINVAL, ENOENT } from "../../uapi/errno";
import { SO_ATTACH_REUSEPORT_EBPF, SO_DETACH_REUSEPORT_BPF } from "../../uapi/socket";
import { wrongProgramType } from "../refusal";
import { setSocketOption, whyNoSocket } from "./filter";

/**
 * Lets `program` choose among the sockets that share a port with `socket`, an open fd.
 * @throws SystemError if the kernel refuses, with an `explanation` where the reason can be found.
 * @kernel Linux 4.19
 */
export function attachToReuseportGroup(program: Program, socket: number): void {
  explained(
    () => setSocketOption(socket, SO_ATTACH_REUSEPORT_EBPF, program.fd.number),
    (errno) =>
      (errno === EINVAL &&
        wrongProgramType(program, BPF_SK_REUSEPORT_SELECT, BPF_PROG_TYPE_SK_REUSEPORT)) ||
      whyRefused(socket, errno),
  );
}

/**
 * Detaches whichever program the group of `socket`, an open fd, has.
 * @throws SystemError if the kernel refuses, with an `explanation` where the reason can be found.
 * @kernel Linux 5.3
 */
export function detachFromReuseportGroup(socket: number): void {
  explained(
    () => setSocketOption(socket, SO_DETACH_REUSEPORT_BPF, 0),
    (errno) => whyRefused(socket, errno),
  );
}

function whyRefused(socket: number, errno: number): string | undefined {
  if (errno === EINVAL) return `the socket at fd ${socket} does not have SO_REUSEPORT`;
  return errno === ENOENT
    ? `the socket at fd ${socket} has no reuseport program`
    : whyNoSocket(socket, errno);
}
