import { interfaceIndex } from "../../../native-shims/libc";
import { u32Bytes } from "../../base/bytes";
import { FormatError, TsbpfError } from "../../base/errors";
import type { Program } from "../../program/program";
import { Fd } from "../../sys/fd";
import { explained } from "../../sys/refusal";
import { Resources } from "../../sys/resources";
import { syscall } from "../../sys/syscall";
import { BPF_PROG_TYPE_SOCKET_FILTER } from "../../uapi/bpf";
import { EBADF, EINVAL, ENOENT, ENOTSOCK, EPERM } from "../../uapi/errno";
import { SOCK_CLOEXEC, SOCK_RAW, SOL_SOCKET } from "../../uapi/socket";
import { programLabel } from "../refusal";

const [AF_PACKET, SO_ATTACH_BPF, SO_DETACH_BPF, ETH_P_ALL] = [17, 50, 27, 3];
const SOCKADDR_LL_BYTES = 20;

/**
 * Runs a socket filter on what `socket`, an open fd, receives, in place of any other. It stays until the socket is closed.
 * Node tells the fd of its own sockets only as `socket._handle.fd`.
 * @throws SystemError if the kernel refuses, with an `explanation` where the reason can be found.
 * @kernel Linux 3.19
 */
export function attachToSocket(program: Program, socket: number): void {
  explained(
    () => setSocketOption(socket, SO_ATTACH_BPF, program.fd.number),
    (errno) =>
      errno === EINVAL && program.info().type !== BPF_PROG_TYPE_SOCKET_FILTER
        ? `${programLabel(program)} is not of type socket_filter`
        : whyRefused(socket, errno),
  );
}

/**
 * Detaches whichever filter `socket`, an open fd, has.
 * @throws SystemError if the kernel refuses, with an `explanation` where the reason can be found.
 * @kernel Linux 3.19
 */
export function detachFromSocket(socket: number): void {
  explained(
    () => setSocketOption(socket, SO_DETACH_BPF, 0),
    (errno) =>
      errno === ENOENT ? `the socket at fd ${socket} has no filter` : whyRefused(socket, errno),
  );
}

export function setSocketOption(socket: number, option: number, value: number): void {
  if (!Number.isInteger(socket)) throw new FormatError("give the socket as the number of its fd");
  const bytes = u32Bytes(value);
  syscall("setsockopt", socket, SOL_SOCKET, option, bytes, bytes.length);
}

export function whyNoSocket(socket: number, errno: number): string | undefined {
  return errno === EBADF || errno === ENOTSOCK ? `fd ${socket} is not an open socket` : undefined;
}

function whyRefused(socket: number, errno: number): string | undefined {
  return errno === EPERM ? "its filter is locked with SO_LOCK_FILTER" : whyNoSocket(socket, errno);
}

/** Runs a socket filter on every packet of a device, for as long as the socket that it gives is open. */
export function filterDevice(program: Program, device: string): Fd {
  const ifindex = interfaceIndex(device);
  if (!ifindex) throw new TsbpfError("this network namespace has no such device");
  using resources = new Resources();
  // Without a protocol it gets nothing until it is bound, so no other device's packet reaches the filter.
  const socket = resources.add(new Fd(syscall("socket", AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0)));
  attachToSocket(program, socket.number);
  const address = Buffer.alloc(SOCKADDR_LL_BYTES);
  address.writeUInt16LE(AF_PACKET);
  address.writeUInt16BE(ETH_P_ALL, 2);
  address.writeInt32LE(ifindex, 4);
  syscall("bind", socket.number, address, address.length);
  resources.move();
  return socket;
}
