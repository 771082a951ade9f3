import { shellWord } from "../../src/machine/doctor/remedies";
import { BPFFS, expect, nativeFixture, until } from "../support/harness";
import { loadFixture, pinned, tsbpfAll, veth } from "../support/network";
import { PINS, reaches, startProcess } from "../support/pods";
import { AWKWARD } from "../views/support";
import { findingsOn, test } from "./support";

const idOf = (sandbox, noun, pin) => sandbox.json([noun, "show", "pinned", `${BPFFS}/${pin}`]).id;

const REMOVALS = ["map_large_and_empty", "detached_link", "unattached_program"];

/** A map that nothing uses gets a finding for that too. */
const otherFindings = (sandbox, object) => {
  const { findings, status } = findingsOn(sandbox, object);
  return { findings: findings.filter(({ check }) => check !== "unreachable_map"), status };
};

/** Expects just this finding on an object. fixes.test.ts runs the remedies. */
function expectFinding(sandbox, object, check, severity) {
  const { findings, status } = otherFindings(sandbox, object);
  const fix =
    REMOVALS.includes(check) && severity === "warning"
      ? { remedy: expect.any(String) }
      : { advice: expect.stringMatching(/^Its owner .*must /) };
  expect(findings).toMatchObject([{ check, severity, ...fix }]);
  if (severity === "critical") expect(status).toBe(1);
  return findings[0];
}

test("an attached program that tail-calls into an empty array", async ({ sandbox, node }) => {
  const { ids, pods } = node;
  sandbox.sh(`$BPFTOOL prog pin id ${ids.last_stage} ${PINS}/last_stage; rm ${PINS}/stages`);
  await until(() => sandbox.bpftoolJson(`map dump id ${ids.stages}`).length === 0);
  expect(sandbox.tsbpf("doctor").stdout).toContain(
    `critical: map ${ids.stages} stages is empty, and the attached prog ${ids.first_stage} first_stage tail-calls into it\n\t`,
  );
  const { advice } = expectFinding(sandbox, `map:${ids.stages}`, "empty_program_array", "critical");
  expect(advice).toContain("pin the array");
  sandbox.sh(`$BPFTOOL map pin id ${ids.stages} ${PINS}/stages
    $BPFTOOL map update id ${ids.stages} key 2 0 0 0 value id ${ids.last_stage}`);
  expect(findingsOn(sandbox, `map:${ids.stages}`).findings).toEqual([]);
  expect(reaches(sandbox, pods.db, 80)).toBe(true);
});

test("a map that is nearly full, and one that is full and in use", async ({ sandbox }) => {
  loadFixture(sandbox, "basic");
  const object = `map:${idOf(sandbox, "map", "counts")}`;
  const fill = (count) =>
    tsbpfAll(
      sandbox,
      ...Array.from(
        { length: count },
        (_, key) => `map update ${pinned("counts")} key ${key} 0 0 0 value 1 0 0 0 0 0 0 0`,
      ),
    );
  fill(14);
  expect(findingsOn(sandbox, object).findings).toMatchObject([{ check: "unreachable_map" }]);
  fill(15);
  const { problem } = expectFinding(sandbox, object, "map_nearly_full", "warning");
  expect(problem).toContain("is nearly full: 15 of 16 entries");
  fill(16);
  sandbox.ok(`net attach xdp ${pinned("count_packets_by_length")} dev lo`);
  expectFinding(sandbox, object, "map_nearly_full", "critical");
  expect(sandbox.ok("metrics entries")).toContain(
    `check="map_nearly_full",severity="critical",kind="map",id="${object.slice(4)}"`,
  );
});

test("a queue and a stack are counted, and lose no entry by it", ({ sandbox }) => {
  const push = (name) => `map push ${pinned(name)} value 1 0 0 0`;
  for (const type of ["queue", "stack"]) {
    tsbpfAll(
      sandbox,
      `map create ${BPFFS}/${type} type ${type} key 0 value 4 entries 10 name ${type}`,
      ...Array(8).fill(push(type)),
      ...Array(5).fill(`map pop ${pinned(type)}`),
      ...Array(6).fill(push(type)),
    );
    const object = `map:${idOf(sandbox, "map", type)}`;
    const { problem } = expectFinding(sandbox, object, "map_nearly_full", "info");
    expect(problem).toContain("9 of 10 entries");
    sandbox.ok(push(type));
    expect(sandbox.tsbpf(push(type)).status).not.toBe(0);
  }
});

test("a map that is large and empty, under a name that a shell would misread", async ({
  sandbox,
}) => {
  const pin = `${AWKWARD} $(touch x)'`;
  sandbox.bpftoolOk([
    "map",
    "create",
    `${BPFFS}/${pin}`,
    ..."type hash key 4 value 4000 entries 5000 name big".split(" "),
  ]);
  const id = idOf(sandbox, "map", pin);
  expect(sandbox.tsbpf("doctor").stdout).not.toContain("\x1b");
  expectFinding(sandbox, `map:${id}`, "map_large_and_empty", "warning");
  for (const word of ["a b", "it's", "-x", "-é\u0085\n%s\\1'\t7", "*"]) {
    for (const shell of ["sh", "bash"])
      expect(sandbox.run([shell, "-c", `printf %s ${shellWord(word)}`]).stdout).toBe(word);
  }
  expect(shellWord("a\n")).toBeUndefined();
});

test("a pinned link that is detached", async ({ sandbox }) => {
  loadFixture(sandbox, "basic");
  veth(sandbox, "a");
  sandbox.ok(`link create ${pinned("drop")} ${BPFFS}/link dev a0 xdp`);
  const object = `link:${idOf(sandbox, "link", "link")}`;
  expect(findingsOn(sandbox, object).findings).toEqual([]);
  sandbox.sh("ip link delete a0");
  expectFinding(sandbox, object, "detached_link", "warning");
});

test("a program that is attached nowhere: a warning if it is only pinned", async ({ sandbox }) => {
  const programId = loadFixture(sandbox, "basic");
  const [left, held] = [programId("drop"), programId("count_packets_by_length")];
  expectFinding(sandbox, `program:${left}`, "unattached_program", "warning");
  await startProcess(
    sandbox,
    `${nativeFixture("hold")} 1 0 ${BPFFS}/count_packets_by_length < <(sleep 9999) > held`,
  );
  await until(() => sandbox.sh("cat held"));
  expectFinding(sandbox, `program:${held}`, "unattached_program", "info");
});

test("a ring buffer that is full", async ({ sandbox }) => {
  loadFixture(sandbox, "full-ring");
  sandbox.ok(`net attach xdp ${pinned("sample")} dev lo`);
  const object = `map:${idOf(sandbox, "map", "samples")}`;
  const produce = (count) =>
    sandbox.bpftoolOk(
      `prog run ${pinned("sample")} data_in ${sandbox.file("packet", Buffer.alloc(64))} repeat ${count}`,
    );
  produce(500);
  expect(findingsOn(sandbox, object).findings).toEqual([]);
  produce(1000);
  const { findings, status } = findingsOn(sandbox, object);
  expect({ findings, status }).toMatchObject({
    findings: [{ check: "ring_buffer_full", severity: "critical" }],
    status: 1,
  });
  expect(findings[0].advice).toContain("its reader");
});
