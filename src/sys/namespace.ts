import { rawSyscall } from "../../native-shims/libc";
import { Fd } from "./fd";
import { syscall } from "./syscall";

const CLONE_NEWNET = 0x40000000;
const CLONE_NEWNS = 0x20000;
const NS_GET_NSTYPE = 0xb703;

/** A network namespace belongs to a thread, and a worker's need not be the main thread's. */
export const OWN_NETWORK_NAMESPACE = "/proc/thread-self/ns/net";

/** Runs `action` with this thread in another network namespace. It must not be asynchronous. */
export function inNetworkNamespace<T>(namespace: Fd, action: () => T): T {
  using home = Fd.open(OWN_NETWORK_NAMESPACE);
  // Who may not come back must not leave.
  syscall("setns", home.number, CLONE_NEWNET);
  syscall("setns", namespace.number, CLONE_NEWNET);
  try {
    return action();
  } finally {
    syscall("setns", home.number, CLONE_NEWNET);
  }
}

/** Undefined for the other kinds of namespace. */
export function namespaceKind(namespace: Fd): "net" | "mnt" | undefined {
  const type = rawSyscall("ioctl", namespace.number, NS_GET_NSTYPE);
  if (type === CLONE_NEWNET) return "net";
  return type === CLONE_NEWNS ? "mnt" : undefined;
}
