import { rawSyscall, strerror } from "../../native-shims/libc";
import { u32Bytes } from "../base/bytes";
import { FormatError, SystemError, TsbpfError } from "../base/errors";
import {
  NETLINK_EXT_ACK,
  NLM_F_ACK,
  NLM_F_DUMP,
  NLM_F_DUMP_INTR,
  NLM_F_REQUEST,
  NLMSG_DONE,
  NLMSG_ERROR,
  NLMSG_NOOP,
} from "../uapi/netlink";
import { AF_NETLINK, MSG_TRUNC, SOCK_CLOEXEC, SOCK_RAW, SOL_NETLINK } from "../uapi/socket";
import { Fd } from "./fd";
import {
  decodeMessages,
  decodeOutcome,
  encodeMessage,
  type NetlinkMessage,
} from "./netlink-message";
import { pause } from "./sleep";
import { syscall } from "./syscall";

// The kernel sends 32 KiB at a time, and more only for one message that needs it.
const RECEIVE_BYTES = 1024 * 1024;
const RETRY_FOR_MS = 2000;
const LONGEST_PAUSE_MS = 50;
/** What a stream holds back, since only a listing of which nothing was given can be read again. */
const HELD_BYTES = 16 * 1024 * 1024;

/** The kernel refused a netlink request. */
export class NetlinkError extends SystemError {
  override name = "NetlinkError";

  constructor(
    errno: number,
    /** The kernel's own explanation, if it gave one. */
    readonly kernelMessage: string | undefined,
  ) {
    super("netlink request", errno, strerror(errno));
  }
}

/** A conversation with the kernel, in this process's network namespace. */
export class NetlinkSocket implements Disposable {
  private readonly fd: Fd;
  private readonly buffer = Buffer.allocUnsafeSlow(RECEIVE_BYTES);
  private sequence = 0;

  /** `protocol` is NETLINK_ROUTE or the like. */
  constructor(protocol: number) {
    this.fd = new Fd(syscall("socket", AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, protocol));
    const on = u32Bytes(1);
    // A kernel that refuses only leaves out its explanations.
    rawSyscall("setsockopt", this.fd.number, SOL_NETLINK, NETLINK_EXT_ACK, on, on.length);
  }

  /** Asks, and waits until the kernel has done it. Gives the payloads of its answers. */
  request(type: number, parts: readonly Buffer[], flags = 0): Buffer[] {
    const replies = [...this.exchange(type, NLM_F_ACK | flags, parts)];
    return replies.slice(0, -1).map(({ payload }) => payload);
  }

  /**
   * `dump` in little memory, for a listing that may be very long. Read it all before the next request.
   * @throws TsbpfError also if it changes once its first payloads have been given.
   */
  stream(type: number, ...parts: Buffer[]): Generator<Buffer> {
    return this.listing(type, parts, HELD_BYTES);
  }

  /**
   * The payloads of a whole listing. One that changed while it was read is read again.
   * @throws TsbpfError if it keeps changing for 2 s.
   */
  dump(type: number, ...parts: Buffer[]): Buffer[] {
    return [...this.listing(type, parts, Infinity)];
  }

  [Symbol.dispose](): void {
    this.fd[Symbol.dispose]();
  }

  private *listing(type: number, parts: Buffer[], mostHeld: number): Generator<Buffer> {
    const deadline = performance.now() + RETRY_FOR_MS;
    for (let attempt = 0; ; attempt++) {
      const held: Buffer[] = [];
      let bytes = 0;
      let changed = false;
      // Even a listing that changed is read to its end, since the kernel starts no other before that.
      for (const message of this.exchange(type, NLM_F_DUMP, parts)) {
        changed ||= (message.flags & NLM_F_DUMP_INTR) !== 0;
        if (changed || message.type === NLMSG_DONE) continue;
        held.push(message.payload);
        bytes += message.payload.length;
        if (bytes > mostHeld) yield* held.splice(0);
      }
      if (!changed) return yield* held;
      // Not a SystemError, which some callers take for a kernel that has nothing to list.
      if (bytes > mostHeld || performance.now() >= deadline)
        throw new TsbpfError(
          "the kernel's list kept changing while it was read over netlink, so it may lack entries; try again",
        );
      pause(Math.min(attempt, LONGEST_PAUSE_MS));
    }
  }

  /** Sends a request, and gives its replies up to and including the one that ends them. */
  private *exchange(
    type: number,
    flags: number,
    parts: readonly Buffer[],
  ): Generator<NetlinkMessage> {
    const sequence = ++this.sequence;
    const payload = Buffer.concat(parts);
    const request = encodeMessage({ type, flags: flags | NLM_F_REQUEST, sequence, payload });
    syscall("sendto", this.fd.number, request, request.length);
    for (;;) {
      for (const message of decodeMessages(this.receive())) {
        if (message.sequence !== sequence || message.type === NLMSG_NOOP) continue;
        const isLast = message.type === NLMSG_DONE || message.type === NLMSG_ERROR;
        const outcome = isLast ? decodeOutcome(message) : undefined;
        if (outcome?.errno) throw new NetlinkError(outcome.errno, outcome.text);
        yield message;
        if (isLast) return;
      }
    }
  }

  private receive(): Buffer {
    const { buffer } = this;
    const length = syscall("recvfrom", this.fd.number, buffer, buffer.length, MSG_TRUNC);
    if (length > buffer.length) {
      throw new FormatError(`a netlink reply of ${length} bytes is larger than ${buffer.length}`);
    }
    return Buffer.from(buffer.subarray(0, length));
  }
}
