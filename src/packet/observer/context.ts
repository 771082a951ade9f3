import { roundUp } from "../../base/bytes";
import { TsbpfError } from "../../base/errors";
import type { Btf } from "../../btf/btf";
import { fieldOffset, hasField } from "../../btf/lookup/field-offset";
import * as asm from "../../insn/assemble";
import { Label, type Listing } from "../../insn/listing";
import { FieldReader } from "../../insn/tracing";
import { BPF_ADD, BPF_AND, BPF_JEQ, BPF_JGT, BPF_JNE, BPF_RSH, BPF_SUB } from "../../uapi/bpf";
import { ETHER_TYPES } from "../protocols";
import {
  CONTEXT_AT,
  CURSOR,
  END,
  FRAME,
  KEPT,
  loadField,
  PACKET_AT,
  R1,
  R2,
  readKernel,
  SLOT_AT,
  START,
  setField,
  storeField,
  WORD_AT,
} from "./layout";

/** What the observed program is given. A devmap's has the device that sends, and a cgroup's sk_buff may have none, like one that is `freed`. */
export type ObservedKind = "xdp" | "devmap" | "tc" | "cgroup" | "freed";

/** The most of a context that the stack has room for. */
const CONTEXT_BYTES = SLOT_AT - CONTEXT_AT;
/** ARPHRD_ETHER and ARPHRD_LOOPBACK. */
const ETHERNET_TYPES = [1, 772];
const XDP_HAS_FRAGMENTS = 1;
const CACHE_LINE = 64;

/** Assembles the reading of an xdp_buff or an sk_buff, by the running kernel's layouts. */
export class ContextReader {
  constructor(
    private readonly code: Listing,
    private readonly kernel: Btf,
    private readonly kind: ObservedKind,
  ) {}

  get isXdp(): boolean {
    return this.kind === "xdp" || this.kind === "devmap";
  }

  /** Copies the context that R1 points to. */
  copy(): void {
    const size = this.isXdp
      ? this.sizeOf("xdp_buff")
      : fieldOffset(this.kernel, "sk_buff.data") + 8;
    if (size > CONTEXT_BYTES)
      throw new TsbpfError(
        `this kernel's packets have a context of ${size} bytes, and there is room for ${CONTEXT_BYTES}`,
      );
    this.code.add(asm.store(8, FRAME, PACKET_AT, R1), readKernel(CONTEXT_AT, size, R1));
  }

  /** After `findDevice`, sets START and END, and the event's `length` and `hasEthernet`. */
  findPacket(): void {
    const { code } = this;
    const [ethernet, other] = [new Label(), new Label()];
    if (this.kind !== "cgroup" && this.kind !== "freed") {
      code.add(this.follow(2, R1, CURSOR, "net_device.type"));
      for (const type of ETHERNET_TYPES) code.gotoIf(BPF_JEQ, R1, type, ethernet);
      code.goto(other);
      code.mark(ethernet);
      code.add(setField("hasEthernet", 1));
      code.mark(other);
    }
    if (this.isXdp) this.findInXdp();
    else if (this.kind === "freed") this.findInFreed();
    else this.findInSkb();
  }

  /** Leaves the device in CURSOR. */
  findDevice(): void {
    const queue = this.kind === "devmap" ? "txq" : "rxq";
    if (!this.isXdp) this.code.add(this.field(8, CURSOR, "sk_buff.dev"));
    else
      this.code.add(
        this.field(8, CURSOR, `xdp_buff.${queue}`),
        this.follow(8, CURSOR, CURSOR, `xdp_${queue}_info.dev`),
      );
  }

  /** Sets the event's `netns` and `ifindex` from the first that tells: the device, a socket, or the route. */
  findPlaceOfFreed(receiver: number): void {
    const { code } = this;
    const [found, hasDevice] = [new Label(), new Label()];
    const ofNet = (pointer: number, net: string, label: Label): asm.Statement[] => [
      ...[
        this.follow(8, R1, pointer, net),
        this.follow(4, R1, R1, "net.ns.inum"),
        storeField("netns", R1),
      ],
      asm.jumpIf(BPF_JNE, R1, 0, label),
    ];
    const [ofDevice, ofSocket] = ["net_device.nd_net.net", "sock.__sk_common.skc_net.net"];
    this.findDevice();
    code.add(
      ...ofNet(CURSOR, ofDevice, hasDevice),
      this.field(4, R1, "sk_buff.skb_iif"),
      storeField("ifindex", R1),
    );
    code.add(
      ...ofNet(receiver, ofSocket, found),
      this.field(8, KEPT, "sk_buff.sk"),
      ...ofNet(KEPT, ofSocket, found),
    );
    // The lowest bit says whether the route is held.
    code.add(this.field(8, KEPT, "sk_buff._skb_refdst"), asm.computeConstant(BPF_AND, KEPT, -2));
    code.add(
      this.follow(8, KEPT, KEPT, "dst_entry.dev"),
      ...ofNet(KEPT, ofDevice, found),
      asm.jump(found),
      [hasDevice],
    );
    code.add(this.follow(4, R1, CURSOR, "net_device.ifindex"), storeField("ifindex", R1), [found]);
  }

  /** Sets the event's `netns`, `ifindex` and `isIngress`, and leaves the device in CURSOR. */
  findPlace(): void {
    const { code, kind } = this;
    this.findDevice();
    if (this.isXdp) code.add(setField("isIngress", 1));
    if (kind === "tc") {
      const atIngress = fieldOffset(this.kernel, "sk_buff.tc_at_ingress");
      code.add(
        asm.load(1, R1, FRAME, CONTEXT_AT + Math.floor(atIngress)),
        asm.computeConstant(BPF_RSH, R1, (8 * atIngress) % 8),
        asm.computeConstant(BPF_AND, R1, 1),
        storeField("isIngress", R1),
      );
    }
    code.add(asm.moveRegister(KEPT, CURSOR));
    code.add(this.follow(4, R1, KEPT, "net_device.ifindex"), storeField("ifindex", R1));
    if (kind === "cgroup") {
      // By the time a socket gets a packet, its `dev` may have been put to another use.
      const isSent = new Label();
      code.add(this.field(4, R1, "sk_buff.skb_iif"));
      code.gotoIf(BPF_JEQ, R1, 0, isSent);
      code.add(storeField("ifindex", R1), setField("isIngress", 1));
      code.mark(isSent);
      code.add(
        this.field(8, KEPT, "sk_buff.sk"),
        this.follow(8, KEPT, KEPT, "sock.__sk_common.skc_net.net"),
      );
    } else {
      code.add(this.follow(8, KEPT, KEPT, "net_device.nd_net.net"));
    }
    code.add(this.follow(4, R1, KEPT, "net.ns.inum"), storeField("netns", R1));
  }

  private findInXdp(): void {
    const { code } = this;
    code.add(
      this.field(8, START, "xdp_buff.data"),
      this.field(8, END, "xdp_buff.data_end"),
      asm.moveRegister(KEPT, END),
      asm.compute(BPF_SUB, KEPT, START),
    );
    // Fragments came with Linux 5.18. Their size is at the end of the first buffer.
    if (hasField(this.kernel, "skb_shared_info.xdp_frags_size")) {
      const isWhole = new Label();
      code.add(
        this.field(4, R1, "xdp_buff.flags"),
        asm.computeConstant(BPF_AND, R1, XDP_HAS_FRAGMENTS),
      );
      code.gotoIf(BPF_JEQ, R1, 0, isWhole);
      code.add(
        this.field(8, R1, "xdp_buff.data_hard_start"),
        this.field(4, R2, "xdp_buff.frame_sz"),
        asm.compute(BPF_ADD, R1, R2),
        asm.computeConstant(BPF_SUB, R1, roundUp(this.sizeOf("skb_shared_info"), CACHE_LINE)),
        this.follow(4, R1, R1, "skb_shared_info.xdp_frags_size"),
        asm.compute(BPF_ADD, KEPT, R1),
      );
      code.mark(isWhole);
    }
    code.add(storeField("length", KEPT));
  }

  /** The stack has pulled some headers off, or pushed some on. The packet is taken from its network header. */
  private findInFreed(): void {
    const { code } = this;
    const done = new Label();
    this.findData();
    code.add(
      this.field(8, R1, "sk_buff.head"),
      this.field(2, R2, "sk_buff.network_header"),
      asm.compute(BPF_ADD, R1, R2),
    );
    code.gotoIfRegisters(BPF_JGT, R1, END, done);
    code.add(this.startAt(R1), [done], loadField(R1, "etherType"));
    // Only IP can be told from its first byte, and written to a capture.
    code.add(
      asm.unless(
        [R1, BPF_JEQ, ETHER_TYPES.ipv4],
        asm.unless([R1, BPF_JEQ, ETHER_TYPES.ipv6], asm.moveRegister(END, START)),
      ),
    );
  }

  private startAt(register: number): asm.Statement {
    return [
      ...[
        loadField(R2, "length"),
        asm.compute(BPF_ADD, R2, START),
        asm.compute(BPF_SUB, R2, register),
      ],
      ...[storeField("length", R2), asm.moveRegister(START, register)],
    ].flat();
  }

  private findData(): void {
    this.code.add(
      ...[
        this.field(8, START, "sk_buff.data"),
        this.field(4, END, "sk_buff.len"),
        storeField("length", END),
      ],
      ...[
        this.field(4, R1, "sk_buff.data_len"),
        asm.compute(BPF_SUB, END, R1),
        asm.compute(BPF_ADD, END, START),
      ],
    );
  }

  private findInSkb(): void {
    const { code } = this;
    const [startsWithIp, done] = [new Label(), new Label()];
    this.findData();
    if (this.kind === "cgroup") return;
    code.add(
      this.field(8, R1, "sk_buff.head"),
      this.field(2, R2, "sk_buff.network_header"),
      asm.compute(BPF_ADD, R1, R2),
      loadField(R2, "hasEthernet"),
    );
    code.gotoIfRegisters(BPF_JEQ, R1, START, startsWithIp);
    code.gotoIf(BPF_JNE, R2, 0, done);
    // What a tunnel or InfiniBand has before the network header is passed over.
    code.gotoIfRegisters(BPF_JGT, R1, END, done);
    code.gotoIfRegisters(BPF_JGT, START, R1, done);
    code.add(this.startAt(R1));
    code.mark(startsWithIp);
    code.add(setField("hasEthernet", 0));
    code.mark(done);
  }

  private sizeOf(struct: string): number {
    return this.kernel.sizeOf(this.kernel.find(struct, "struct") ?? 0);
  }

  /** A field of the context's copy. */
  field(size: asm.AccessSize, register: number, name: string): asm.Statement {
    return asm.load(size, register, FRAME, CONTEXT_AT + fieldOffset(this.kernel, name));
  }

  /** A field of what `pointer` points to. */
  private follow(
    size: asm.AccessSize,
    register: number,
    pointer: number,
    name: string,
  ): asm.Statement {
    return new FieldReader(this.kernel, WORD_AT).load(size, register, pointer, name);
  }
}
