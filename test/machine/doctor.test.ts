import { shellWord } from "../../src/observe/answers/remedies";
import { BPFFS, expect, nativeFixture, until } from "../support/harness";
import { loadFixture, pinned, tsbpfAll, veth } from "../support/network";
import { PINS, reaches, startProcess } from "../support/node";
import { AWKWARD } from "../views/support";
import { applyRemedy, findingsOn, isLoaded, test } from "./support";

const idOf = (sandbox, noun, pin) => sandbox.json([noun, "show", "pinned", `${BPFFS}/${pin}`]).id;

/** Expects just this finding on an object, applies its remedy, and expects it to be gone. */
async function mend(sandbox, object, check, severity, values?) {
  const { findings, status } = findingsOn(sandbox, object);
  expect(findings).toMatchObject([{ check, severity, why: expect.stringMatching(/\w/) }]);
  if (severity === "critical") expect(status).toBe(1);
  applyRemedy(sandbox, findings[0].remedy, values);
  await until(() => findingsOn(sandbox, object).findings.length === 0);
  return findings[0];
}

test("an attached program that tail-calls into an empty array", async ({ sandbox, node }) => {
  const { ids, pods } = node;
  sandbox.sh(`$BPFTOOL prog pin id ${ids.last_stage} ${PINS}/last_stage; rm ${PINS}/stages`);
  await until(() => sandbox.bpftoolJson(`map dump id ${ids.stages}`).length === 0);
  expect(sandbox.tsbpf("doctor").stdout).toContain(
    `critical: map ${ids.stages} stages is empty, and the attached prog ${ids.first_stage} first_stage tail-calls into it\n\t`,
  );
  await mend(sandbox, `map:${ids.stages}`, "empty_program_array", "critical", {
    SLOT: 2,
    PROG_ID: ids.last_stage,
  });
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
  expect(findingsOn(sandbox, object).findings).toEqual([]);
  fill(15);
  const { problem } = await mend(sandbox, object, "map_nearly_full", "warning");
  expect(problem).toContain("is nearly full: 15 of 16 entries");
  fill(16);
  sandbox.ok(`net attach xdp ${pinned("count_packets_by_length")} dev lo`);
  await mend(sandbox, object, "map_nearly_full", "critical");
  // The remedy lost nothing.
  sandbox.sh(`$TSBPF map restore ${pinned("counts")} file map-*.saved`);
  expect(sandbox.bpftoolJson(`map dump ${pinned("counts")}`)).toHaveLength(16);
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
  await mend(sandbox, `map:${id}`, "map_large_and_empty", "warning");
  expect(isLoaded(sandbox, "map", id)).toBe(false);
  for (const word of ["a b", "it's", "-x", "é\u0085\n", "*"])
    expect(sandbox.sh(`printf %s ${shellWord(word)}`)).toBe(word);
});

test("a pinned link that is detached", async ({ sandbox }) => {
  loadFixture(sandbox, "basic");
  veth(sandbox, "a");
  sandbox.ok(`link create ${pinned("drop")} ${BPFFS}/link dev a0 xdp`);
  const object = `link:${idOf(sandbox, "link", "link")}`;
  expect(findingsOn(sandbox, object).findings).toEqual([]);
  sandbox.sh("ip link delete a0");
  await mend(sandbox, object, "detached_link", "warning");
});

test("a program that is attached nowhere: a warning if it is only pinned", async ({ sandbox }) => {
  const programId = loadFixture(sandbox, "basic");
  const [left, held] = [programId("drop"), programId("count_packets_by_length")];
  await mend(sandbox, `program:${left}`, "unattached_program", "warning");
  await startProcess(
    sandbox,
    `${nativeFixture("hold")} 1 0 ${BPFFS}/count_packets_by_length < <(sleep 9999) > held`,
  );
  await until(() => sandbox.sh("cat held"));
  await mend(sandbox, `program:${held}`, "unattached_program", "info");
  expect([left, held].filter((id) => isLoaded(sandbox, "prog", id))).toEqual([]);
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
  // It reads until it is stopped.
  await startProcess(sandbox, `${findings[0].remedy.replace("tsbpf", "$TSBPF")} > /dev/null`);
  await until(() => findingsOn(sandbox, object).findings.length === 0);
});
