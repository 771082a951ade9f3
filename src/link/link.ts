import { hasErrno } from "../base/errors";
import { Host } from "../host/host";
import type { DescribeOptions } from "../host/references";
import type { BpfMap } from "../map/map";
import { Program } from "../program/program";
import { bpf, bpfOpen } from "../sys/bpf";
import type { Fd } from "../sys/fd";
import { Handle, openAll, openPinnedAs } from "../sys/handle";
import { openById } from "../sys/objects";
import { type Reasons, withExplanation, withReasons } from "../sys/refusal";
import type { Struct, StructInput } from "../sys/struct";
import { systemError } from "../sys/syscall";
import {
  BPF_F_REPLACE,
  BPF_ITER_CREATE,
  BPF_LINK_CREATE,
  BPF_LINK_DETACH,
  BPF_LINK_UPDATE,
  type bpf_link_info,
} from "../uapi/bpf";
import {
  iter_create_attr,
  link_create_attr,
  link_detach_attr,
  link_update_attr,
} from "../uapi/bpf-attr";
import { EAGAIN, EINVAL, ENOENT, EOPNOTSUPP } from "../uapi/errno";
import { describeLink, type LinkDescription } from "./describe";
import { type LinkDetails, queryLink, readLinkDetails } from "./details";
import { updateRefusals, whyNotUpdatable } from "./update";

/** The part of the kernel's `struct bpf_link_info` that every type of link has. */
export type LinkInfo = Pick<Struct<typeof bpf_link_info>, "type" | "id" | "prog_id">;

export type LinkAttributes = StructInput<typeof link_create_attr>;

/**
 * An attachment that lasts while a handle or a pin refers to it.
 * @throws SystemError if the kernel refuses, with an `explanation` where the reason can be found.
 * @throws TsbpfError if a pin holds something else, or the handle is closed.
 * @kernel Linux 5.8; 5.9 for `detach`
 * @example
 * import { attach, BpfObject } from "tsbpf";
 *
 * using bpf = BpfObject.read("demo.bpf.o").load();
 * using attached = attach(bpf.program("count_packets"), { kind: "dev", name: "lo", hook: "xdpgeneric" });
 * for (const link of attached.links) console.log(link.details()?.kind); // xdp
 */
export class Link extends Handle {
  /** @internal BPF_LINK_CREATE itself. `attach` works out the attributes for a target. */
  static create(attributes: LinkAttributes): Link {
    return new Link(bpfOpen(BPF_LINK_CREATE, link_create_attr, attributes));
  }

  /** Opens the link with this id, which needs CAP_SYS_ADMIN. */
  static byId(id: number): Link {
    try {
      return new Link(openById("link", id));
    } catch (error) {
      // A link has its id before it is attached, and must not end a listing meanwhile.
      throw hasErrno(error, EAGAIN) ? systemError(error.operation, ENOENT) : error;
    }
  }

  /** Opens the link that is pinned at this path. */
  static pinned(path: string): Link {
    return new Link(openPinnedAs("link", path));
  }

  /** Lends each link in turn; a handle is closed when the loop moves on. */
  static all(): Iterable<Link> {
    return openAll("link", Link);
  }

  /** What the kernel tells of it now, under the names of its struct. */
  info(): LinkInfo {
    const field = queryLink(this.fd);
    return { type: field("type"), id: field("id"), prog_id: field("prog_id") };
  }

  /** The record of `-j link show`. */
  describe(options: DescribeOptions = {}): LinkDescription {
    return describeLink(this.fd, options);
  }

  /** What the link is attached to. Undefined where the kernel does not tell. */
  details(): LinkDetails | undefined {
    return readLinkDetails(this.fd);
  }

  /**
   * Swaps the program, or the map of a struct_ops link, with no moment in which neither runs.
   * With `expected`, it fails with EPERM unless that is the current one. A program that the newest
   * kernel would refuse fails with EINVAL on every kernel.
   */
  update<T extends Program | BpfMap>(replacement: T, expected?: T): void {
    let reasons: Reasons = {};
    if (replacement instanceof Program) {
      using host = new Host();
      const held = expected as Program | undefined;
      const why = whyNotUpdatable(this.fd, replacement, host, held);
      if (why) throw withExplanation(systemError("BPF_LINK_UPDATE", EINVAL), why);
      reasons = updateRefusals(this.fd, replacement, held);
    }
    withReasons(reasons, () =>
      bpf(BPF_LINK_UPDATE, link_update_attr, {
        link_fd: this.fd.number,
        new_prog_fd: replacement.fd.number,
        old_prog_fd: expected?.fd.number,
        flags: expected ? BPF_F_REPLACE : 0,
      }),
    );
  }

  /** Starts a pass of an iterator link. Reading the result runs the program. */
  iterate(): Fd {
    return bpfOpen(BPF_ITER_CREATE, iter_create_attr, { link_fd: this.fd.number });
  }

  /** Ends the attachment now, whoever else holds the link. Tracing links do not allow this. */
  detach(): void {
    const reasons = {
      [EOPNOTSUPP]: "a link of this type ends only when its last pin and its last fd are gone",
    };
    withReasons(reasons, () => bpf(BPF_LINK_DETACH, link_detach_attr, { link_fd: this.fd.number }));
  }
}
