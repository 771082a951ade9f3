import { readFileSync } from "node:fs";
import { BpfObject, encodePcap, readCapture } from "../../src/index";
import { load } from "../inspect/support";
import { expect, fixture, test } from "../support/harness";
import { frame } from "./support";

test("ctx_in json is typed by the program's context, which comes back by name", ({ sandbox }) => {
  const program = load(sandbox, "verdicts")("tc_verdict");
  sandbox.file("packet", frame(60));
  const run = `prog run ${program} data_in packet ctx_in json`;
  expect(sandbox.ok(`${run} {"mark":5,"cb":[0,7]} ctx_out after repeat 2`)).toMatch(
    /^Context: mark=7 .*cb=\[0,7,0,0,0\] .*\(the rest is 0\)\nReturn value: 1, /,
  );
  expect(readFileSync(sandbox.file("after")).readUInt32LE(8)).toBe(7);
  expect(sandbox.json(`${run} {"priority":3}`).ctx_out).toMatchObject({ mark: 1, priority: 3 });
  for (const [text, cause] of [
    ['{"marc":1}', '__sk_buff has no member "marc"'],
    ['{"mark":-1}', "__sk_buff.mark"],
    ['{"len":1}', "lets a test set only some members of __sk_buff"],
    ["[1]", "expected a JSON object"],
    ["mark=1", "ctx_in: invalid JSON"],
  ]) {
    expect(sandbox.tsbpf(`${run} ${text}`).stderr).toContain(cause);
  }
  sandbox.file("json", Buffer.alloc(192));
  expect(sandbox.ok(`${run} repeat 1`), "a file named json").toMatch(/^Return value: 1, /);
});

test("the library's run takes and gives the typed context of each program type", () => {
  using bpf = BpfObject.read(fixture("verifier/contexts")).load();
  const run = (name, context, data?) => bpf.program(name).run({ context, data });
  expect(run("multiply", { left: 3, right: -4 }).context).toEqual({
    left: 3,
    right: -4,
    product: -12n,
  });
  expect(run("second_argument", { args: [3, 4] }).retval).toBe(4);
  expect(run("strip", {}, frame(60))).toMatchObject({ retval: 3, context: { data_end: 56 } });
  const lookup = (local_port) => run("by_port", { family: 2, protocol: 6, local_port }).retval;
  expect([lookup(80), lookup(81)]).toEqual([1, 0]);
});

test("with pcap, data_out gets the resulting packets with their times", ({ sandbox }) => {
  const packets = [60, 5, 80].map((length, index) => ({
    frame: Buffer.alloc(length, index + 1),
    truncated: false,
    timestamp: 1_700_000_000_123_456_000n + BigInt(index) * 1_000_000_000n,
  }));
  sandbox.file("in.pcap", encodePcap(packets));
  const run = `prog run ${load(sandbox, "verifier/contexts", "p")("strip")} pcap`;
  // tcpdump's copy has microseconds.
  sandbox.sh("tcpdump -r in.pcap -w - > micro.pcap");
  const { status, stdout } = sandbox.tsbpf(
    `-j ${run} data_in micro.pcap data_out out.pcap ctx_in json {}`,
  );
  expect(status).toBe(255);
  expect(JSON.parse(stdout).packets.map((it) => it.ctx_out?.data_end)).toEqual([56, undefined, 76]);
  const written = readFileSync(sandbox.file("out.pcap"));
  expect([...readCapture(written)]).toMatchObject(
    [packets[0], packets[2]].map((it) => ({ ...it, frame: it.frame.subarray(4) })),
  );
  const byTcpdump = sandbox.sh("tcpdump -tt -n -r - < out.pcap");
  expect(byTcpdump.match(/^\d+\.\d+/gm)).toEqual(["1700000000.123456", "1700000002.123456"]);

  sandbox.file("text", "no capture");
  for (const [words, cause] of [
    ["data_in text data_out out.pcap", "not a pcap or pcapng capture"],
    ["data_in out.pcap data_out ./out.pcap", "the same file"],
    ["data_in in.pcap data_out -", "needs a file"],
    ["data_in in.pcap data_out /dev/full", "failed to write /dev/full"],
  ]) {
    expect(sandbox.tsbpf(`${run} ${words}`).stderr).toContain(cause);
  }
  expect(readFileSync(sandbox.file("out.pcap"))).toEqual(written);
});

test("a pcapng interface's resolution gives the times", () => {
  const block = (type, ...body) => [type, 12 + 4 * body.length, ...body, 12 + 4 * body.length];
  const words = [
    ...block(0x0a0d0d0a, 0x1a2b3c4d, 1, -1, -1),
    ...block(1, 1, 0),
    ...block(1, 1, 0, 9 | (1 << 16), 9, 0),
    ...[0, 1].flatMap((id) => block(6, id, 1, 5, 0, 0)),
  ];
  const times = Array.from(
    readCapture(new Uint8Array(Uint32Array.from(words).buffer)),
    (it) => it.timestamp,
  );
  expect(times).toEqual([(2n ** 32n + 5n) * 1000n, 2n ** 32n + 5n]);
});

test("flow dissectors and netfilter programs have typed contexts", () => {
  const data = Buffer.alloc(60);
  data.writeUInt16BE(0x0800, 12);
  data.set([0x45, 0, 0, 46, 0, 0, 0, 0, 64, 17, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2], 14);
  using dissector = BpfObject.read(fixture("verifier/contexts")).load();
  expect(dissector.program("dissect").run({ data, context: { flags: 1 } }).context).toMatchObject({
    flags: 1,
    ip_proto: 17,
    thoff: 34,
  });

  using hooks = BpfObject.read(fixture("hooks-new")).load({ only: ["firewall"] });
  const [NF_ACCEPT, NFPROTO_IPV4, NFPROTO_IPV6, NF_INET_LOCAL_IN] = [1, 2, 10, 1];
  const run = (state) => hooks.program("firewall").run({ data, context: state });
  const context = { pf: NFPROTO_IPV4, hook: NF_INET_LOCAL_IN };
  expect(run(context)).toMatchObject({ retval: NF_ACCEPT, context });
  expect(() => run({ ...context, pf: NFPROTO_IPV6 })).toThrow("Invalid argument");
});

test("a capture through a flow dissector gives its keys, and the packets as they were", ({
  sandbox,
}) => {
  const packets = [{ frame: frame(60), truncated: false, timestamp: 0n }];
  sandbox.file("in.pcap", encodePcap(packets));
  const run = `prog run ${load(sandbox, "verifier/contexts", "p")("dissect")} pcap data_in in.pcap`;
  expect(sandbox.json(`${run} ctx_in json {}`).packets[0].ctx_out).toMatchObject({ thoff: 34 });
  sandbox.ok(`${run} data_out out.pcap`);
  expect([...readCapture(readFileSync(sandbox.file("out.pcap")))]).toMatchObject(packets);
});
