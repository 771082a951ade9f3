import { readCString, roundUp } from "../base/bytes";
import { FormatError } from "../base/errors";
import type { Layout } from "../uapi/layout";
import {
  NLA_F_NESTED,
  NLA_F_NET_BYTEORDER,
  NLM_F_ACK_TLVS,
  NLM_F_CAPPED,
  NLMSG_ERROR,
  NLMSGERR_ATTR_MSG,
  nlattr,
  nlmsgerr,
  nlmsghdr,
} from "../uapi/netlink";
import { decodeStruct, encodeStruct, readField, type Struct } from "./struct";

const ALIGNMENT = 4;
const TYPE_MASK = ~(NLA_F_NESTED | NLA_F_NET_BYTEORDER);

export interface NetlinkMessage {
  readonly type: number;
  readonly flags: number;
  readonly sequence: number;
  readonly payload: Buffer;
}

/** How a request ended: errno 0 for success, and perhaps the kernel's own words. */
export interface NetlinkOutcome {
  readonly errno: number;
  readonly text: string | undefined;
}

export function encodeMessage({ type, flags, sequence, payload }: NetlinkMessage): Buffer {
  const header = encodeStruct(nlmsghdr, {
    nlmsg_len: nlmsghdr.size + payload.length,
    nlmsg_type: type,
    nlmsg_flags: flags,
    nlmsg_seq: sequence,
  });
  return Buffer.concat([header, payload]);
}

export function attribute(type: number, value: Uint8Array): Buffer {
  const nla_len = nlattr.size + value.length;
  const header = encodeStruct(nlattr, { nla_len, nla_type: type });
  return Buffer.concat([header, value], roundUp(nla_len, ALIGNMENT));
}

export function nestedAttribute(type: number, ...members: Buffer[]): Buffer {
  return attribute(type | NLA_F_NESTED, Buffer.concat(members));
}

export function decodeMessages(datagram: Buffer): NetlinkMessage[] {
  const length = (bytes: Buffer): number => readField(nlmsghdr, bytes, "nlmsg_len");
  return split(datagram, "message", nlmsghdr.size, length).map((bytes) => {
    const { nlmsg_type: type, nlmsg_flags: flags, nlmsg_seq } = decodeStruct(nlmsghdr, bytes);
    return { type, flags, sequence: nlmsg_seq, payload: bytes.subarray(nlmsghdr.size) };
  });
}

/** A payload that is one struct and then attributes, as nearly all are. */
export function decodePayload<L extends Layout>(
  layout: L,
  payload: Buffer,
): [Struct<L>, Attributes] {
  const header = decodeStruct(layout, atLeast(layout.size, payload, "message"));
  return [header, new Attributes(payload.subarray(roundUp(layout.size, ALIGNMENT)))];
}

/** Reads an NLMSG_ERROR or NLMSG_DONE message. */
export function decodeOutcome({ type, flags, payload }: NetlinkMessage): NetlinkOutcome {
  const codeSize = nlmsgerr.fields.error[2];
  const errno = Math.abs(readField(nlmsgerr, atLeast(codeSize, payload, "message"), "error"));
  if (!(flags & NLM_F_ACK_TLVS)) return { errno, text: undefined };
  let echoed = 0;
  if (type === NLMSG_ERROR) {
    const request = readField(
      nlmsgerr,
      atLeast(nlmsgerr.size, payload, "message"),
      "msg.nlmsg_len",
    );
    echoed = flags & NLM_F_CAPPED ? nlmsghdr.size : roundUp(request, ALIGNMENT);
  }
  return {
    errno,
    text: new Attributes(payload.subarray(codeSize + echoed)).text(NLMSGERR_ATTR_MSG),
  };
}

/** A run of attributes. Each getter gives undefined for one that is absent. */
export class Attributes {
  private readonly entries: readonly (readonly [type: number, value: Buffer])[];

  constructor(bytes: Buffer) {
    const length = (entry: Buffer): number => readField(nlattr, entry, "nla_len");
    this.entries = split(bytes, "attribute", nlattr.size, length).map((entry) => [
      readField(nlattr, entry, "nla_type") & TYPE_MASK,
      entry.subarray(nlattr.size),
    ]);
  }

  bytes(type: number): Buffer | undefined {
    return this.entries.find((entry) => entry[0] === type)?.[1];
  }

  integer(type: number, size: 1 | 2 | 4): number | undefined {
    const value = this.bytes(type);
    return value && atLeast(size, value, "attribute").readUIntLE(0, size);
  }

  text(type: number): string | undefined {
    const value = this.bytes(type);
    return value && readCString(value);
  }

  /** An absent attribute reads as an empty nest. */
  nested(type: number): Attributes {
    return new Attributes(this.bytes(type) ?? Buffer.alloc(0));
  }

  /** Reads this run as a list whose every element is a nest. */
  elements(): Attributes[] {
    return this.entries.map(([, value]) => new Attributes(value));
  }
}

/** Messages and attributes alike are aligned records that begin with their own length. */
function split(
  bytes: Buffer,
  what: string,
  headerSize: number,
  lengthOf: (record: Buffer) => number,
): Buffer[] {
  const records: Buffer[] = [];
  for (let rest = bytes; rest.length > 0; ) {
    const length = lengthOf(atLeast(headerSize, rest, what));
    if (length < headerSize || length > rest.length) {
      throw new FormatError(`a netlink ${what} claims ${length} bytes, of ${rest.length} left`);
    }
    records.push(rest.subarray(0, length));
    rest = rest.subarray(roundUp(length, ALIGNMENT));
  }
  return records;
}

function atLeast(size: number, bytes: Buffer, what: string): Buffer {
  if (bytes.length >= size) return bytes;
  throw new FormatError(`a netlink ${what} has ${bytes.length} bytes where ${size} are needed`);
}
