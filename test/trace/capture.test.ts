// kernels: none

import { gzipSync } from "node:zlib";
import { PcapngWriter } from "../../src/index";
import { readCapture } from "../../src/packet/capture";
import { packetCondition } from "../../src/packet/condition";
import { expect, test } from "../support/harness";

test("tshark reads a capture from a pipe, with its interfaces, times and comments", ({
  sandbox,
}) => {
  const pieces = [];
  const capture = new PcapngWriter((bytes) => pieces.push(bytes));
  const ip = Buffer.from("4500001d00000000401100000a0000050a00000603e81f900009000078", "hex");
  const frame = Buffer.concat([Buffer.alloc(12), Buffer.of(8, 0), ip]);
  capture.add({
    interfaceName: "web:eth0:xdp",
    linkType: "ethernet",
    time: 1_700_000_000_123_456_789n,
    bytes: frame,
    length: 43,
    comment: "XDP_DROP",
  });
  capture.add({
    interfaceName: "web:eth0:cgroup",
    linkType: "ip",
    time: 1_700_000_001_000_000_000n,
    bytes: ip,
    length: 99,
    comment: "CGROUP_PASS",
  });
  const fields = [
    "frame.interface_name",
    "frame.time_epoch",
    "frame.comment",
    "frame.len",
    "udp.dstport",
  ].map((it) => `-e ${it}`);
  expect(
    sandbox.sh(`cat | tshark -n -r - -T fields ${fields.join(" ")}`, {
      input: Buffer.concat(pieces),
    }),
  ).toBe(
    "web:eth0:xdp\t1700000000.123456789\tXDP_DROP\t43\t8080\nweb:eth0:cgroup\t1700000001.000000000\tCGROUP_PASS\t99\t8080\n",
  );
});

test.for([
  ["host == 10.0.0.5", 'no member "host"; the members are saddr, daddr, addr'],
  ["addr == 10.0.0", "takes an IP address or a network"],
  ["addr < 10.0.0.5", "can only be tested with"],
  ["verdict == dropped", "one of drop, pass, next"],
  ["proto == quic", "a number or one of icmp"],
  ["port", "must compare a member with a value"],
  [`port in (${Array.from({ length: 200 }, (_, i) => i)})`, "more than 256 comparisons"],
])("a packet's where refuses `%s`", ([text, message]) => {
  expect(() => packetCondition(text)).toThrow(message);
});

const IPV4 = Buffer.from("4500001d00000000401100000a0000050a00000603e81f900009000078", "hex");
const hex = (text) => Buffer.from(text, "hex");

test.for([
  ...[12, 14, 101, 228].map((type) => [type, ""]),
  [0, "02000000"],
  [108, "00000002"],
  [239, "02000005080001000800010021000900"],
])(
  "a packet of link type %d gets an Ethernet header, from a gzipped file too",
  ([type, header]) => {
    const packet = Buffer.concat([hex(header), IPV4]);
    const words = [0xa1b2c3d4, 0x40002, 0, 0, 65535, type, 0, 0, packet.length, packet.length];
    const file = Buffer.concat([Buffer.from(Uint32Array.from(words).buffer), packet]);
    for (const bytes of [file, gzipSync(file)]) {
      expect(Array.from(readCapture(bytes), (it) => it.frame)).toEqual([
        Buffer.concat([Buffer.alloc(12), hex("0800"), IPV4]),
      ]);
    }
  },
);
