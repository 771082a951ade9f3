// kernels: none

import fc from "fast-check";
import { FormatError } from "../../src/base/errors";
import { decodeDevice } from "../../src/link/net/device-query";
import { decodeFilter } from "../../src/link/net/tc";
import {
  Attributes,
  attribute,
  decodeMessages,
  decodeOutcome,
  encodeMessage,
} from "../../src/sys/netlink-message";
import { decodeInet, decodeUnix } from "../../src/sys/sock-diag";
import { expect, test } from "../support/harness";

const bytes = (maxLength) => fc.uint8Array({ maxLength }).map((it) => Buffer.from(it));

/** Well-formed nests with the types and words that the decoders look for, and any leaves. */
const { attributes } = fc.letrec((tie) => ({
  attributes: fc
    .array(
      fc.tuple(
        fc.oneof(fc.integer({ min: 0, max: 11 }), fc.constantFrom(19, 20, 43)),
        fc.oneof(
          { maxDepth: 4 },
          bytes(6),
          fc.constantFrom("bpf\0", "tls\0").map((it) => Buffer.from(it)),
          tie("attributes"),
        ),
      ),
      { maxLength: 6 },
    )
    .map((list) => Buffer.concat(list.map(([type, value]) => attribute(type, value)))),
}));

const afterHeader = (size) =>
  fc
    .tuple(fc.uint8Array({ minLength: size, maxLength: size }), attributes)
    .map((parts) => Buffer.concat(parts));

const damaged = (whole) =>
  fc.tuple(whole, fc.nat(), fc.nat(255), fc.nat()).map(([buffer, at, byte, cut]) => {
    const copy = Buffer.from(buffer);
    copy[at % copy.length] = byte;
    return cut % 2 ? copy : copy.subarray(0, cut % (copy.length + 1));
  });

const message = fc
  .record({ type: fc.nat(4), flags: fc.nat(0x3ff), sequence: fc.nat(), payload: afterHeader(20) })
  .map(encodeMessage);

test.for([
  ["a datagram", message, (it) => decodeMessages(it).map(decodeOutcome)],
  ["a device", afterHeader(16), decodeDevice],
  ["a filter", afterHeader(20), (it) => decodeFilter(it, "root")],
  ["an IP socket", afterHeader(72), (it) => decodeInet(it, "tcp")],
  ["a Unix socket", afterHeader(16), decodeUnix],
])("any bytes read as %s give a result or a FormatError", ([, whole, decode]) => {
  const outcomes = new Set();
  const decodes = (input) => {
    try {
      decode(input);
      outcomes.add("result");
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      outcomes.add("error");
    }
  };
  fc.assert(fc.property(fc.oneof(bytes(120), whole, damaged(whole)), decodes), { numRuns: 1000 });
  expect([...outcomes].sort()).toEqual(["error", "result"]);
});

test("a length of zero is an error, not an endless loop", () => {
  expect(() => decodeMessages(Buffer.alloc(32))).toThrow("a netlink message claims 0 bytes");
  expect(() => new Attributes(Buffer.alloc(8))).toThrow("a netlink attribute claims 0 bytes");
});
