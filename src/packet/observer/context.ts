import { TsbpfError } from "../../base/errors";
import type { Btf } from "../../btf/btf";
import { fieldOffset } from "../../btf/lookup/field-offset";
import * as asm from "../../insn/assemble";
import { Label, type Listing } from "../../insn/labels";
import { BPF_ADD, BPF_AND, BPF_JEQ, BPF_RSH, BPF_SUB } from "../../uapi/bpf";
import {
  CURSOR,
  END,
  FRAME,
  KEPT,
  R1,
  R2,
  readKernel,
  START,
  setField,
  storeField,
  WORD_AT,
} from "./layout";

/** What the observed program is given. A cgroup's gets an sk_buff too, which may have no device. */
export type ObservedKind = "xdp" | "tc" | "cgroup";

/** The most of a context that the stack has room for. */
const CONTEXT_BYTES = 384;
const CONTEXT_AT = WORD_AT - CONTEXT_BYTES;

/** Assembles the reading of an xdp_buff or an sk_buff, by the running kernel's layouts. */
export class ContextReader {
  constructor(
    private readonly code: Listing,
    private readonly kernel: Btf,
    private readonly kind: ObservedKind,
  ) {}

  /** From the context in R1, sets START, CURSOR and END, and the event's `length`, `hasEthernet` and `isIngress`. */
  findPacket(): void {
    const { code, kind } = this;
    const size = this.kernel.sizeOf(
      this.kernel.find(kind === "xdp" ? "xdp_buff" : "sk_buff", "struct") ?? 0,
    );
    if (size > CONTEXT_BYTES)
      throw new TsbpfError(
        `this kernel's packets have a context of ${size} bytes, and there is room for ${CONTEXT_BYTES}`,
      );
    code.add(readKernel(CONTEXT_AT, size, R1));
    if (kind === "xdp") this.findInXdp();
    else this.findInSkb();
    code.add(asm.moveRegister(CURSOR, START));
  }

  /** Sets the event's `netns` and `ifindex`. */
  findPlace(): void {
    const { code, kind } = this;
    if (kind === "xdp")
      code.add(this.field(8, KEPT, "xdp_buff.rxq"), this.follow(8, KEPT, KEPT, "xdp_rxq_info.dev"));
    else code.add(this.field(8, KEPT, "sk_buff.dev"));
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
    this.code.add(
      this.field(8, START, "xdp_buff.data"),
      this.field(8, END, "xdp_buff.data_end"),
      asm.moveRegister(R1, END),
      asm.compute(BPF_SUB, R1, START),
      storeField("length", R1),
      setField("hasEthernet", 1),
      setField("isIngress", 1),
    );
  }

  private findInSkb(): void {
    const { code } = this;
    const startsWithIp = new Label();
    code.add(
      this.field(8, START, "sk_buff.data"),
      this.field(4, END, "sk_buff.len"),
      storeField("length", END),
    );
    code.add(
      this.field(4, R1, "sk_buff.data_len"),
      asm.compute(BPF_SUB, END, R1),
      asm.compute(BPF_ADD, END, START),
    );
    if (this.kind === "cgroup") return;
    const atIngress = fieldOffset(this.kernel, "sk_buff.tc_at_ingress");
    code.add(
      asm.load(1, R1, FRAME, CONTEXT_AT + Math.floor(atIngress)),
      asm.computeConstant(BPF_RSH, R1, (8 * atIngress) % 8),
    );
    code.add(asm.computeConstant(BPF_AND, R1, 1), storeField("isIngress", R1));
    // A tunnel's packets have no link header.
    code.add(
      this.field(8, R1, "sk_buff.head"),
      this.field(2, R2, "sk_buff.network_header"),
      asm.compute(BPF_ADD, R1, R2),
    );
    code.gotoIfRegisters(BPF_JEQ, R1, START, startsWithIp);
    code.add(setField("hasEthernet", 1));
    code.mark(startsWithIp);
  }

  /** A field of the context's copy. */
  private field(size: asm.AccessSize, register: number, name: string): asm.Statement {
    return asm.load(size, register, FRAME, CONTEXT_AT + fieldOffset(this.kernel, name));
  }

  /** A field of what `pointer` points to. */
  private follow(
    size: asm.AccessSize,
    register: number,
    pointer: number,
    name: string,
  ): asm.Statement {
    return [
      ...readKernel(WORD_AT, size, pointer, fieldOffset(this.kernel, name)),
      ...asm.load(size, register, FRAME, WORD_AT),
    ];
  }
}
