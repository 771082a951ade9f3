import * as asm from "../../insn/assemble";
import { Label, type Listing } from "../../insn/listing";
import {
  BPF_ADD,
  BPF_AND,
  BPF_JEQ,
  BPF_JGE,
  BPF_JGT,
  BPF_JNE,
  BPF_JSET,
  BPF_LSH,
  BPF_RSH,
} from "../../uapi/bpf";
import { ETHER_TYPES, IP_PROTOCOLS } from "../protocols";
import {
  CURSOR,
  END,
  FRAME,
  HEADER_AT,
  KEPT,
  loadField,
  R1,
  R2,
  readKernel,
  START,
  setField,
  storeField,
} from "./layout";

const VLAN_TYPES = [0x8100, 0x88a8];
const MOST_VLAN_TAGS = 2;
/** Hop-by-hop options, routing, and destination options. */
const IPV6_OPTIONS = [0, 43, 60];
const IPV6_FRAGMENT = 44;
const MOST_IPV6_EXTENSIONS = 4;
const WITH_PORTS = ["tcp", "udp", "sctp", "udplite"];

/** Assembles the reading of a packet's headers into the event, as far as they go from START. */
export class HeaderParser {
  private readonly done = new Label();
  private readonly short = new Label();

  /** `tellsApart` also reads what differs between the packets of one flow. */
  constructor(
    private readonly code: Listing,
    private readonly tellsApart: boolean,
  ) {}

  /** `onCut` is for a packet that has more of its headers beyond END. */
  parse(onCut: readonly asm.Statement[]): void {
    const { code, done } = this;
    const [network, ipv6, transport] = [new Label(), new Label(), new Label()];
    code.add(asm.moveRegister(CURSOR, START));
    this.link(network);
    code.mark(network);
    code.add(storeField("etherType", R1));
    code.gotoIf(BPF_JEQ, R1, ETHER_TYPES.ipv6, ipv6);
    code.gotoIf(BPF_JNE, R1, ETHER_TYPES.ipv4, done);
    this.ipv4();
    code.goto(transport);
    code.mark(ipv6);
    this.ipv6(transport);
    code.mark(transport);
    this.ports();
    code.goto(done);
    code.mark(this.short);
    code.add(loadField(R1, "length"), asm.compute(BPF_ADD, R1, START));
    code.gotoIfRegisters(BPF_JGE, END, R1, done);
    code.add(...onCut);
    code.mark(done);
  }

  /** Leaves the Ethernet type in R1. */
  private link(network: Label): void {
    const { code } = this;
    const ethernet = new Label();
    code.add(loadField(R1, "hasEthernet"));
    code.gotoIf(BPF_JNE, R1, 0, ethernet);
    this.read(1);
    code.add(
      this.byte(R2, 0),
      asm.computeConstant(BPF_RSH, R2, 4),
      asm.moveConstant(R1, ETHER_TYPES.ipv6),
    );
    code.gotoIf(BPF_JEQ, R2, 6, network);
    code.gotoIf(BPF_JNE, R2, 4, this.done);
    code.add(asm.moveConstant(R1, ETHER_TYPES.ipv4));
    code.goto(network);
    code.mark(ethernet);
    this.read(14);
    code.add(this.half(R1, 12), this.advance(14));
    for (let tags = 0; tags < MOST_VLAN_TAGS; tags++) {
      this.unlessAmong(R1, VLAN_TYPES, network);
      this.read(4);
      code.add(this.half(R1, 2), this.advance(4));
    }
  }

  private ipv4(): void {
    const { code } = this;
    this.read(20);
    for (const [field, offset] of [
      ["saddr", 12],
      ["daddr", 16],
    ] as const) {
      code.add(
        setField(field, 0xffff0000 | 0, 8),
        asm.load(4, R1, FRAME, HEADER_AT + offset),
        storeField(field, R1, 12),
      );
    }
    code.add(this.byte(R1, 9), storeField("proto", R1), setField("hasIp", 1));
    if (this.tellsApart) code.add(this.half(R1, 4), storeField("ipId", R1));
    // Only the first fragment has the ports.
    code.add(this.half(R1, 6));
    code.gotoIf(BPF_JSET, R1, 0x1fff, this.done);
    code.add(
      this.byte(R1, 0),
      asm.computeConstant(BPF_AND, R1, 0xf),
      asm.computeConstant(BPF_LSH, R1, 2),
      asm.compute(BPF_ADD, CURSOR, R1),
    );
  }

  private ipv6(transport: Label): void {
    const { code } = this;
    this.read(40);
    for (let word = 0; word < 32; word += 4)
      code.add(asm.load(4, R1, FRAME, HEADER_AT + 8 + word), storeField("saddr", R1, word));
    code.add(this.byte(KEPT, 6), storeField("proto", KEPT), setField("hasIp", 1), this.advance(40));
    for (let count = 0; count < MOST_IPV6_EXTENSIONS; count++) {
      const [options, next] = [new Label(), new Label()];
      this.unlessAmong(KEPT, [...IPV6_OPTIONS, IPV6_FRAGMENT], transport);
      this.read(8);
      code.add(
        asm.moveRegister(R2, KEPT),
        this.byte(KEPT, 0),
        storeField("proto", KEPT),
        this.advance(8),
      );
      code.gotoIf(BPF_JNE, R2, IPV6_FRAGMENT, options);
      code.add(this.half(R1, 2));
      code.gotoIf(BPF_JSET, R1, 0xfff8, this.done);
      code.goto(next);
      code.mark(options);
      code.add(
        this.byte(R1, 1),
        asm.computeConstant(BPF_LSH, R1, 3),
        asm.compute(BPF_ADD, CURSOR, R1),
      );
      code.mark(next);
    }
  }

  private ports(): void {
    const { code } = this;
    const [notIcmp, rest] = [new Label(), new Label()];
    code.add(loadField(R1, "proto"));
    this.unlessAmong(R1, [IP_PROTOCOLS.icmp, IP_PROTOCOLS.icmpv6] as number[], notIcmp);
    this.read(2);
    code.add(
      this.byte(R1, 0),
      storeField("icmpType", R1),
      this.byte(R1, 1),
      storeField("icmpCode", R1),
    );
    code.add(setField("hasIcmp", 1), asm.jump(rest), [notIcmp]);
    this.unlessAmong(
      R1,
      WITH_PORTS.map((name) => IP_PROTOCOLS[name] as number),
      this.done,
    );
    this.read(4);
    code.add(
      this.half(R1, 0),
      storeField("sport", R1),
      this.half(R1, 2),
      storeField("dport", R1),
      setField("hasPorts", 1),
    );
    code.mark(rest);
    if (!this.tellsApart) return;
    this.read(8);
    code.add(asm.load(4, R1, FRAME, HEADER_AT + 4), storeField("sequence", R1));
  }

  /** Copies the next header to the stack, or gives up if the packet ends before. */
  private read(size: number): void {
    this.code.add(asm.pointTo(R1, CURSOR, size));
    this.code.gotoIfRegisters(BPF_JGT, R1, END, this.short);
    this.code.add(readKernel(HEADER_AT, size, CURSOR));
  }

  private unlessAmong(register: number, values: readonly number[], otherwise: Label): void {
    const among = new Label();
    for (const value of values) this.code.gotoIf(BPF_JEQ, register, value, among);
    this.code.goto(otherwise);
    this.code.mark(among);
  }

  private byte(register: number, offset: number): asm.Statement {
    return asm.load(1, register, FRAME, HEADER_AT + offset);
  }

  private half(register: number, offset: number): asm.Statement {
    return [...asm.load(2, register, FRAME, HEADER_AT + offset), ...asm.swapBytes(2, register)];
  }

  private advance(size: number): asm.Statement {
    return asm.computeConstant(BPF_ADD, CURSOR, size);
  }
}
