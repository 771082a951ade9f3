import { interfaceIndex } from "../../../native-shims/libc";
import { u32Bytes } from "../../base/bytes";
import { TsbpfError } from "../../base/errors";
import type { Program } from "../../program/program";
import { Fd } from "../../sys/fd";
import { Resources } from "../../sys/resources";
import { syscall } from "../../sys/syscall";
import { SOCK_CLOEXEC, SOCK_RAW, SOL_SOCKET } from "../../uapi/socket";

const [AF_PACKET, SO_ATTACH_BPF, ETH_P_ALL] = [17, 50, 3];
const SOCKADDR_LL_BYTES = 20;

/** Runs a socket filter on every packet of a device, for as long as the socket that it gives is open. */
export function filterDevice(program: Program, device: string): Fd {
  const ifindex = interfaceIndex(device);
  if (!ifindex) throw new TsbpfError("this network namespace has no such device");
  using resources = new Resources();
  // Without a protocol it gets nothing until it is bound, so no other device's packet reaches the filter.
  const socket = resources.add(new Fd(syscall("socket", AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0)));
  syscall("setsockopt", socket.number, SOL_SOCKET, SO_ATTACH_BPF, u32Bytes(program.fd.number), 4);
  const address = Buffer.alloc(SOCKADDR_LL_BYTES);
  address.writeUInt16LE(AF_PACKET);
  address.writeUInt16BE(ETH_P_ALL, 2);
  address.writeInt32LE(ifindex, 4);
  syscall("bind", socket.number, address, address.length);
  resources.move();
  return socket;
}
