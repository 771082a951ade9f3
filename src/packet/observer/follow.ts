// Keeps hold of a packet that has matched. The kernel rewrites, forwards and encapsulates within one
// sk_buff, so that is known by its address until it is freed. XDP has none, and often gets a copy, so
// a packet on its way to or from XDP is known by its headers.

import * as asm from "../../insn/assemble";
import { copy, copyWords, finish } from "../../insn/tracing";
import * as bpf from "../../uapi/bpf";
import { IP_PROTOCOLS } from "../protocols";
import { OUTCOMES } from "../verdicts";
import {
  CONTEXT_AT,
  EVENT,
  FRAME,
  HEADER_AT,
  KEPT,
  loadField,
  PACKET_AT,
  R0,
  R1,
  R2,
  R3,
  R4,
  SUMMARY_AT,
  SUMMARY_BYTES,
  storeField,
} from "./layout";

/** The fds of two LRU hashes. */
export interface FollowMaps {
  readonly byAddress: number;
  readonly byHeaders: number;
}

const [TOKEN_AT, SEEN_AT, FROM_XDP_AT, GROWS_AT, PROTO_AT, SEQUENCE_AT] = [0, 8, 16, 20, 24, 28];
export const FOLLOW_VALUE_BYTES = 32;
const VALUE_AT = -8 - FOLLOW_VALUE_BYTES;
/** In units of 2^20 ns. A packet can wait three seconds for its neighbour's address. */
const [OLDEST_ADDRESS, OLDEST_HEADERS] = [4096, 256];
const TIME_SHIFT = 20;

export class FollowCode {
  constructor(
    private readonly maps: FollowMaps,
    private readonly isXdp: boolean,
  ) {}

  /** Sets the event's `token` if the packet is followed. The copy of the context is lost. */
  recognise(): asm.Statement {
    const [byHeaders, done] = [new asm.Label(), new asm.Label()];
    const take = (oldest: number, otherwise: asm.Label): asm.Statement[] => [
      ...[
        asm.jumpIf(bpf.BPF_JEQ, R0, 0, otherwise),
        asm.moveRegister(KEPT, R0),
        asm.callHelper("ktime_get_ns"),
      ],
      ...[
        asm.load(8, R1, KEPT, SEEN_AT),
        asm.compute(bpf.BPF_SUB, R0, R1),
        asm.computeConstant(bpf.BPF_RSH, R0, TIME_SHIFT),
      ],
      ...[asm.jumpIf(bpf.BPF_JGT, R0, oldest, otherwise), asm.load(8, R2, KEPT, TOKEN_AT)],
    ];
    // Should an end have been missed: no router changes the sequence number of TCP.
    const isSameSegment = asm.unless(
      [R1, bpf.BPF_JNE, IP_PROTOCOLS.tcp as number],
      loadField(R1, "proto"),
      asm.unless(
        [R1, bpf.BPF_JNE, IP_PROTOCOLS.tcp as number],
        ...[
          asm.load(4, R1, KEPT, SEQUENCE_AT),
          loadField(R3, "sequence"),
          asm.jumpIfRegisters(bpf.BPF_JNE, R1, R3, byHeaders),
        ],
      ),
    );
    const byAddress = [
      ...[call("lookup", this.maps.byAddress, PACKET_AT), ...take(OLDEST_ADDRESS, byHeaders)],
      ...[asm.load(4, R1, KEPT, PROTO_AT), isSameSegment, storeField("token", R2), asm.jump(done)],
    ];
    const fromXdp = [asm.load(4, R1, KEPT, FROM_XDP_AT), asm.jumpIf(bpf.BPF_JEQ, R1, 0, done)];
    return [
      ...[
        ...(this.isXdp ? [] : byAddress),
        [byHeaders],
        headersKey(0),
        loadField(R1, "hasEntered"),
      ],
      asm.unless([R1, bpf.BPF_JEQ, 0], headersKey(SUMMARY_BYTES)),
      ...[
        call("lookup", this.maps.byHeaders, CONTEXT_AT),
        ...take(OLDEST_HEADERS, done),
        ...(this.isXdp ? [] : fromXdp),
      ],
      ...[storeField("token", R2), call("delete", this.maps.byHeaders, CONTEXT_AT), [done]],
    ].flat();
  }

  /** Gives the packet a token if it has none. The first time that it was seen serves as one. */
  remember(): asm.Statement {
    const update = (map: number, key: number): asm.Statement[] => [
      ...[
        asm.pointTo(R3, FRAME, HEADER_AT),
        asm.moveConstant(R4, bpf.BPF_ANY),
        call("update", map, key),
      ],
    ];
    const goesOn = [
      ...(this.isXdp ? [] : update(this.maps.byAddress, PACKET_AT)),
      ...[headersKey(0), ...update(this.maps.byHeaders, CONTEXT_AT)],
    ];
    return [
      ...[
        asm.callHelper("ktime_get_ns"),
        asm.store(8, FRAME, HEADER_AT + SEEN_AT, R0),
        loadField(R1, "token"),
      ],
      ...[asm.unless([R1, bpf.BPF_JNE, 0], asm.moveRegister(R1, R0)), storeField("token", R1)],
      ...[
        asm.store(8, FRAME, HEADER_AT + TOKEN_AT, R1),
        asm.storeConstant(8, FRAME, HEADER_AT + FROM_XDP_AT, Number(this.isXdp)),
      ],
      ...[loadField(R1, "proto"), asm.store(4, FRAME, HEADER_AT + PROTO_AT, R1)],
      ...[loadField(R1, "sequence"), asm.store(4, FRAME, HEADER_AT + SEQUENCE_AT, R1)],
      ...[
        loadField(R1, "outcome"),
        asm.unless([R1, bpf.BPF_JEQ, OUTCOMES.indexOf("drop")], ...goesOn),
      ],
    ].flat();
  }
}

/** For a tracepoint or a function whose first argument is an sk_buff that is freed. */
export function forgettingProgram({ byAddress }: FollowMaps): Buffer {
  const forget = [
    asm.load(4, R1, R0, GROWS_AT),
    asm.unless([R1, bpf.BPF_JNE, 0], call("delete", byAddress, -8)),
  ];
  return ifFollowed(byAddress, forget);
}

/** For the entry of a function that gives a packet more room, and releases its data or its sk_buff although the packet goes on. */
export function growingProgram({ byAddress }: FollowMaps): Buffer {
  return ifFollowed(byAddress, [asm.storeConstant(4, R0, GROWS_AT, 1)]);
}

/** For its exit. With `resultAt`, the packet goes on in the sk_buff that the function returns. */
export function grownProgram({ byAddress }: FollowMaps, resultAt?: number): Buffer {
  const moves = (at: number): asm.Statement[] => [
    ...[
      copy([FRAME, VALUE_AT], FOLLOW_VALUE_BYTES, [R0, 0]),
      call("delete", byAddress, -8),
      copy([FRAME, -8], 8, [KEPT, at]),
    ],
    ...[
      asm.pointTo(R3, FRAME, VALUE_AT),
      asm.moveConstant(R4, bpf.BPF_ANY),
      call("update", byAddress, -8),
    ],
  ];
  return ifFollowed(byAddress, [
    asm.storeConstant(4, R0, GROWS_AT, 0),
    ...(resultAt ? moves(resultAt) : []),
  ]);
}

function ifFollowed(map: number, body: asm.Statement[]): Buffer {
  return asm.assemble(
    asm.moveRegister(KEPT, R1),
    copy([FRAME, -8], 8, [R1, 0]),
    call("lookup", map, -8),
    asm.unless([R0, bpf.BPF_JEQ, 0], ...body),
    finish,
  );
}

/** Hooks count a packet's length from different headers, so the key has none. */
function headersKey(distance: number): asm.Statement {
  return [
    ...copyWords([FRAME, CONTEXT_AT], SUMMARY_BYTES, [FRAME, SUMMARY_AT + distance]),
    ...asm.storeConstant(4, FRAME, CONTEXT_AT + EVENT.length[0] - EVENT.saddr[0], 0),
  ];
}

function call(operation: string, map: number, keyAt: number): asm.Statement {
  return [
    asm.loadImm64(R1, bpf.BPF_PSEUDO_MAP_FD, map),
    asm.pointTo(R2, FRAME, keyAt),
    asm.callHelper(`map_${operation}_elem`),
  ].flat();
}
