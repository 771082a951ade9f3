import { readFileSync } from "node:fs";
import fc from "fast-check";
import { FormatError } from "../../src/base/errors";
import { readCapture } from "../../src/packet/capture";
import { compare, compareAllFormats, describe, expect, test } from "../support/harness";
import { batchOf, load } from "./support";

const withoutTimes = (text) => text.replace(/\d+ns|"duration": ?\d+/g, "TIME");
const timeless = { select: withoutTimes };

/** An Ethernet frame of an experimental type. The fixture's programs return its last byte. */
function frame(verdict, length = 61) {
  const bytes = Buffer.alloc(length, "packet data\x01\xff", "latin1");
  bytes.writeUInt16BE(0x88b5, 12);
  bytes[length - 1] = verdict;
  return bytes;
}

describe("prog run", () => {
  test("prints the result, the packet and the context as bpftool does", ({ sandbox }) => {
    const program = load(sandbox, "verdicts");
    const input = frame(2);
    const context = sandbox.file("context", Buffer.alloc(192));
    const args = `prog run ${program("tc_verdict")} data_in - data_out - ctx_in ${context} ctx_out - repeat 3`;
    const [plain, json] = compareAllFormats(sandbox, args, { ...timeless, input });
    expect(plain.stdout).toMatch(/\nReturn value: 2, duration \(average\): \d+ns\n$/);
    expect(JSON.parse(json.stdout).ctx_out[8]).toBe(3);
    sandbox.file("packet", frame(0xff, 20));
    const fromInput = `prog run ${program("tc_verdict")} data_i packet ctx_i - data_o - data_s 20 ctx_s 0x100`;
    compare(sandbox, fromInput, { ...timeless, input: Buffer.alloc(192) });
  });

  test("writes the changed packet to a file", ({ sandbox }) => {
    const packet = frame(1);
    sandbox.file("in", packet);
    const program = load(sandbox, "verdicts")("xdp_verdict");
    const line = sandbox.ok(`--ndjson prog run ${program} data_in in data_out out repeat 5`);
    expect(line).toMatch(/^\{"retval":1,"duration":\d+\}\n$/);
    packet[0] += 5;
    expect(readFileSync(sandbox.file("out"))).toEqual(packet);
  });

  test("fails in bpftool's words", ({ sandbox }) => {
    const program = load(sandbox, "verdicts")("xdp_verdict");
    sandbox.file("in", frame(1));
    const endings = [
      ...["data_in", "data x", "ctx_ x", "repeat x", "repeat 1 other", "data_in in data_out"],
      ...["data_in - ctx_in -", "data_in missing", "data_in .", "data_in /dev/null"],
      ...[
        "data_in in data_size_out 5",
        "data_in in data_out no/such",
        "data_in in data_out /dev/full",
      ],
    ];
    for (const ending of endings) {
      const args = `prog run ${program} ${ending}`;
      // bpftool words a failed read otherwise, and misses a failure that comes when a file is closed.
      if (/ \.$|full$/.test(ending))
        expect(sandbox.tsbpf(args).stderr).toMatch(/^Error: failed to /);
      else expect(compare(sandbox, args, timeless).status).not.toBe(0);
    }
  });
});

/** Writes the fields of a capture file in one byte order. */
function encoder(order) {
  const number = (size) => (value) => {
    const bytes = Buffer.alloc(size);
    bytes[`writeUInt${order}`](value, 0, size);
    return bytes;
  };
  return { u16: number(2), u32: number(4) };
}

function pcap(packets, { order = "LE", magic = 0xa1b2c3d4, linkType = 1, missing = 0 } = {}) {
  const { u16, u32 } = encoder(order);
  return Buffer.concat([
    ...[u32(magic), u16(2), u16(4), ...[0, 0, 65535, linkType].map(u32)],
    ...packets.flatMap((it) => [...[1, 2, it.length, it.length + missing].map(u32), it]),
  ]);
}

function pcapng(packets, order = "LE") {
  const { u16, u32 } = encoder(order);
  const block = (type, ...parts) => {
    const body = Buffer.concat(parts);
    const padding = Buffer.alloc(-body.length & 3);
    const length = u32(12 + body.length + padding.length);
    return Buffer.concat([u32(type), length, body, padding, length]);
  };
  return Buffer.concat([
    block(0x0a0d0d0a, u32(0x1a2b3c4d), u16(1), u16(0), Buffer.alloc(8, 0xff)),
    block(1, u16(1), u16(0), u32(0)),
    block(4, u32(0)),
    ...packets.map((it, i) =>
      i % 2
        ? block(3, u32(it.length), it)
        : block(6, ...[0, 1, 2, it.length, it.length].map(u32), it),
    ),
  ]);
}

/** The frames of a capture that arrives `step` bytes at a time. */
function framesOf(bytes, step = bytes.length) {
  let at = 0;
  const read = (into) => {
    const count = bytes.subarray(at, at + step).copy(into);
    at += count;
    return count;
  };
  return Array.from(readCapture(read), (it) => it.frame);
}

describe("prog run ... pcap", () => {
  test("prints each verdict by name, and a total", ({ sandbox }) => {
    const program = load(sandbox, "verdicts");
    const input = pcap([2, 1, 2, 9].map((it) => frame(it)));
    const args = `prog run ${program("xdp_verdict")} data_in - pcap`;
    expect(withoutTimes(sandbox.ok(args, { input }))).toBe(`1: XDP_PASS  61B  TIME
2: XDP_DROP  61B  TIME
3: XDP_PASS  61B  TIME
4: 9  61B  TIME
Total: 4 packets  XDP_PASS: 2  XDP_DROP: 1  9: 1
`);
    const lines = sandbox.ok(`--ndjson ${args}`, { input }).trim().split("\n");
    expect(lines).toHaveLength(5);
    expect(JSON.parse(lines[4])).toEqual({
      total: 4,
      verdicts: { XDP_PASS: 2, XDP_DROP: 1, 9: 1 },
    });

    sandbox.file(
      "tc.pcap",
      pcap(
        [0xff, 0, 2, 7].map((it) => frame(it)),
        { missing: 5 },
      ),
    );
    const { packets, total } = sandbox.json(
      `prog run ${program("tc_verdict")} pcap data_in tc.pcap`,
    );
    expect(packets.map((it) => it.verdict).join()).toBe(
      "TC_ACT_UNSPEC,TC_ACT_OK,TC_ACT_SHOT,TC_ACT_REDIRECT",
    );
    expect(packets[2]).toMatchObject({ packet: 3, length: 61, truncated: true, retval: 2 });
    expect(total).toBe(4);
  });

  test("gives packets that were captured without an Ethernet header the right one", ({
    sandbox,
  }) => {
    const program = load(sandbox, "verdicts")("ether_type");
    const [v4, v6] = [Buffer.alloc(40, 0x45), Buffer.alloc(60, 0x60)];
    const behind = (hex, packet) => Buffer.concat([Buffer.from(hex, "hex"), packet]);
    const captures = [
      pcap([v4, v6], { linkType: 101 }),
      pcap([behind(`${"00".repeat(14)}86dd`, v6)], { linkType: 113 }),
      pcap([behind(`0800${"00".repeat(18)}`, v4)], { linkType: 276 }),
    ];
    const lines = captures.map(
      (it, i) => `prog run ${program} data_in ${sandbox.file(`c${i}`, it)} pcap`,
    );
    const packets = sandbox.json(batchOf(sandbox, lines)).flatMap(({ output }) => output.packets);
    expect(packets.map((it) => `${it.retval.toString(16)} ${it.length}`)).toEqual([
      "800 54",
      "86dd 74",
      "86dd 74",
      "800 54",
    ]);
  });

  test("goes on past a packet that the kernel refuses, and then fails", ({ sandbox }) => {
    const args = `-j prog run ${load(sandbox, "verdicts")("xdp_verdict")} data_in - pcap`;
    const refused = sandbox.tsbpf(args, { input: pcap([Buffer.alloc(5), frame(2)]) });
    expect(refused.status).toBe(255);
    expect(JSON.parse(refused.stdout)).toMatchObject({
      packets: [{ error: "shorter than an Ethernet header" }, { verdict: "XDP_PASS" }],
      error: "the kernel refused 1 of 2 packets",
    });
    const cut = sandbox.tsbpf(args, { input: pcap([frame(2), frame(2)]).subarray(0, -1) });
    expect(JSON.parse(cut.stdout).packets[1].error).toBe(
      "standard input: the capture is cut short",
    );
  });

  test("reads pcap and pcapng of either byte order, however the bytes arrive", () => {
    const packets = fc.array(fc.uint8Array({ maxLength: 90 }).map((it) => Buffer.from(it)));
    fc.assert(
      fc.property(
        packets,
        fc.constantFrom("LE", "BE"),
        fc.integer({ min: 1, max: 200 }),
        (frames, order, step) => {
          expect(framesOf(pcap(frames, { order, magic: 0xa1b23c4d }), step)).toEqual(frames);
          expect(framesOf(Buffer.concat([pcapng([]), pcapng(frames, order)]), step)).toEqual(
            frames,
          );
        },
      ),
      { numRuns: 30 },
    );
  });

  test("any damage gives packets or a FormatError", () => {
    const whole = fc.constantFrom(
      ...[pcap, pcapng].map((write) => write([frame(1, 14), frame(2, 15)])),
    );
    const changes = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 4 });
    fc.assert(
      fc.property(whole, changes, fc.nat(400), (original, bytes, length) => {
        const damaged = Buffer.from(original);
        for (const [at, value] of bytes) damaged[at % damaged.length] = value;
        try {
          expect(framesOf(damaged.subarray(0, length)).length).toBeLessThan(8);
        } catch (error) {
          if (!(error instanceof FormatError)) throw error;
        }
      }),
      { numRuns: 2000 },
    );
    expect(() => framesOf(frame(1))).toThrow("not a pcap or pcapng capture");
    expect(() => framesOf(pcap([], { linkType: 105 }))).toThrow("link type 105");
    expect(() => framesOf(pcap([Buffer.alloc(262145)]))).toThrow("over the limit of 262144");
  });
});
