import { readFileSync, symlinkSync } from "node:fs";
import { basename } from "node:path";
import { BpfObject, encodePcap, readCoverage, TsbpfError } from "../../src/index";
import { makeProject } from "../library/support";
import { compileSource } from "../support/fixtures";
import { BPFFS, expect, fixture, test } from "../support/harness";
import { REFERENCE, ROOT } from "../support/paths";
import { libbpfToolsObjects, xdpToolsObjects } from "../support/real-objects";
import { countsOf, frame, markedLine, promisedCounts } from "./support";

const captureOf = (frames) => encodePcap(frames.map((it) => ({ frame: it, truncated: false })));

test("prog coverage marks the lines that never ran, and genhtml accepts its lcov file", ({
  sandbox,
}) => {
  sandbox.ok(`prog load ${fixture("verifier/counted")} ${BPFFS}/p only sort coverage`);
  sandbox.file("in.pcap", captureOf([60, 60, 61, 62, 63, 64, 99, 101, 200, 300].map(frame)));
  sandbox.ok(`prog run pinned ${BPFFS}/p data_in in.pcap pcap`);
  const command = `prog coverage pinned ${BPFFS}/p`;

  const listing = sandbox.ok(command);
  expect(listing).toMatch(/^ +##### +\d+ \| \t\treturn unreached/m);
  expect(listing).toMatch(/^ +15 +\d+ \| .* runs: 15$/m);
  const [, ran, total] = /^(\d+) of (\d+) lines ran/m.exec(listing);
  expect(countsOf(sandbox.json(command))).toMatchObject(promisedCounts("counted", "runs"));
  expect(sandbox.ok(`--csv ${command}`)).toContain(`,${markedLine("counted", "runs: 15")},15,`);

  sandbox.ok(`${command} file lcov.info`);
  const { status, stdout, stderr } = sandbox.run(["genhtml", "-o", "html", "lcov.info"]);
  expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
  expect(stdout).toContain(`(${ran} of ${total} lines)`);
  expect(stdout).toContain("(2 of 3 functions)");
});

test("live events are counted", ({ sandbox }) => {
  const cgroup = sandbox.cgroup();
  sandbox.ok(`prog load ${fixture("verifier/counted-more")} ${BPFFS}/p only guard coverage`);
  sandbox.bpftoolOk(`cgroup attach ${cgroup} connect4 pinned ${BPFFS}/p`);
  const outcomes = sandbox.sh(`echo $$ > ${cgroup}/cgroup.procs
    for port in 7 9 11; do (: > /dev/udp/127.0.0.1/$port) 2> /dev/null && echo yes || echo no; done`);
  expect(outcomes).toBe("yes\nno\nyes\n");
  expect(countsOf(sandbox.json(`prog coverage pinned ${BPFFS}/p`))).toMatchObject(
    promisedCounts("counted-more", "live"),
  );
});

test("what cannot be counted is named", ({ sandbox }) => {
  const failureOf = (name, body, flags?) =>
    BpfObject.read(
      compileSource(
        sandbox,
        name,
        `SEC("tc") int entry(struct __sk_buff *skb) { ${body} return 0; }`,
        flags,
      ),
    ).verify({ coverage: true })[0].failure.message;
  expect(failureOf("bare", "", ["-g0"])).toBe(
    "can't add coverage counters to program 'entry': it has no source lines; compile with -g",
  );
  const far =
    'asm volatile("r0 = 0; if r0 > 0 goto 1f; .rept 7000; if r0 > 0 goto +0; .endr; 1:" ::: "r0");';
  expect(failureOf("far", far)).toMatch(
    /^can't add coverage counters to program 'entry': a jump would span \d+ /,
  );

  using bpf = BpfObject.read(fixture("basic")).load();
  expect(() => readCoverage(bpf.program("drop"))).toThrow(
    "program 'drop' has no counters; load it with 'coverage'",
  );
});

/** An IPv4 or IPv6 packet of TCP or UDP to a port. */
function packet(version, protocol, port) {
  const bytes = Buffer.alloc(100);
  const transport = version === 4 ? 34 : 54;
  bytes.writeUInt16BE(version === 4 ? 0x0800 : 0x86dd, 12);
  bytes[14] = version === 4 ? 0x45 : 0x60;
  bytes[version === 4 ? 23 : 20] = protocol;
  bytes.writeUInt16BE(port, transport + 2);
  bytes.writeUInt16BE(20, transport + 4);
  bytes[transport + 12] = 0x50;
  return bytes;
}

test("xdp-filter gives the same verdicts with counters, and genhtml accepts its lcov file", ({
  sandbox,
}) => {
  const object = xdpToolsObjects().find((it) => it.endsWith("xdpfilt_alw_all.o"));
  sandbox.bpftoolOk(`prog load ${object} ${BPFFS}/plain`);
  sandbox.ok(`prog load ${object} ${BPFFS}/counted coverage`);
  // Both share this map. It now drops UDP to port 53.
  sandbox.bpftoolOk(`map update pinned ${BPFFS}/filter_ports key 0 53 0 0 value 10 0 0 0 0 0 0 0`);
  const whole = [4, 6].flatMap((version) =>
    [6, 17, 1].flatMap((protocol) => [53, 80].map((port) => packet(version, protocol, port))),
  );
  sandbox.file(
    "in.pcap",
    captureOf([...whole, ...whole.map((it) => it.subarray(0, 38)), frame(60)]),
  );

  const verdicts = (name) =>
    sandbox
      .json(`prog run pinned ${BPFFS}/${name} data_in in.pcap pcap`)
      .packets.map((it) => it.verdict);
  const expected = verdicts("plain");
  expect(new Set(expected)).toEqual(new Set(["XDP_PASS", "XDP_DROP", "XDP_ABORTED"]));
  expect(verdicts("counted")).toEqual(expected);

  const { functions } = sandbox.json(`prog coverage pinned ${BPFFS}/counted file lcov.info`);
  expect(functions).toMatchObject([{ count: expected.length }]);
  // Debian's package has no source.
  expect(sandbox.sh("genhtml --no-sourceview -o html lcov.info")).toMatch(/lines\.*: \d+\.\d%/);
});

test("the real objects that load also load with counters", () => {
  const loads = (path, coverage) => {
    try {
      using _ = BpfObject.read(path).load({ coverage, pinRoot: false });
      return true;
    } catch (error) {
      if (error instanceof TsbpfError) return false;
      throw error;
    }
  };
  const loading = [...xdpToolsObjects(), ...libbpfToolsObjects()].filter((it) => loads(it, false));
  expect(loading.length).toBeGreaterThan(40);
  expect(loading.filter((it) => !loads(it, true)).map((it) => basename(it))).toEqual([]);
});

test("the vitest file of docs/testing-programs.md passes, and reports its coverage", ({
  sandbox,
}) => {
  const page = readFileSync(`${ROOT}/docs/testing-programs.md`, "utf8");
  const block = (language) => new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, "ms").exec(page)[1];
  makeProject(sandbox);
  symlinkSync(`${ROOT}/node_modules/vitest`, sandbox.file("node_modules/vitest"));
  sandbox.file("filter.bpf.c", block("c"));
  sandbox.file("filter.test.ts", block("ts"));
  const headers = ["", "/x86_64-linux-gnu"]
    .map((it) => `-I${REFERENCE}/usr/include${it}`)
    .join(" ");
  sandbox.sh(`clang-19 -O2 -g --target=bpf ${headers} -c filter.bpf.c -o filter.bpf.o`);
  const output = sandbox.sh(`${ROOT}/node_modules/.bin/vitest run`, { env: { NO_COLOR: "1" } });
  expect(output).toContain("4 passed");
  expect(output).toMatch(/(\d+) of \1 lines ran/);
  expect(sandbox.sh("genhtml -o html lcov.info")).toContain("lines......: 100.0%");
});
