import { BPFFS, compare, expect, fixture, test } from "../support/harness";

const SMALL_MAP = "type hash key 4 value 4 entries 1 name m";

test("options stand anywhere and cluster, and any prefix of a word will do", ({ sandbox }) => {
  sandbox.ok(`prog load ${fixture("basic")} ${BPFFS}/p`);
  const pin = `${BPFFS}/p`;
  for (const line of [
    `p s p ${pin}`,
    `pr l pi ${pin} --json`,
    `prog -jf show pinned ${pin}`,
    `--pre prog sh --bpffs pinned ${pin}`,
    `-n -m prog show -- pinned ${pin}`,
  ]) {
    expect(compare(sandbox, line).stdout, line).toContain("count_packets_by_length");
  }
});

test.for([
  ...["", "help", "-h", "prog help", "map h", "-j help", "-j prog help", "nonsense", "-j nonsense"],
  ...["prog nonsense", "-j map nonsense", "-x", "-j --nonsense prog", "prog show id -1", "-B"],
  ...["prog show id", "prog show id 1 2", "prog show by 1", "prog show id x", "prog show id 09"],
  ...[
    "prog show id 4294967295",
    "-j prog show id 0",
    "prog show tag 12",
    "prog show tag 0123456789abcdef",
  ],
  ...[
    "-j prog show name nothing_has_it",
    `prog show name ${"n".repeat(128)}`,
    "prog show pinned /none",
  ],
  ...[
    "prog show pinned /etc/passwd",
    "map show id 0",
    "map show tag 1",
    "map show name nothing_has_it",
  ],
  ...["prog pin", "prog pin id 1", "-j map pin id 1", "prog ver", "map cou", "prog --ndj"],
])("`%s` gets bpftool's output, error and status", (line, { sandbox }) => {
  compare(sandbox, line);
});

test("a file outside bpffs is named as bpftool names it", ({ sandbox }) => {
  sandbox.file("plain", "");
  for (const path of ["plain", "./plain"]) compare(sandbox, `map show pinned ${path}`);
});

test("an argument that is not UTF-8 is refused, and a true U+FFFD is not", ({ sandbox }) => {
  const create = (name) =>
    sandbox.run(["bash", "-c", `$TSBPF map create ${BPFFS}/$'${name}' ${SMALL_MAP}`]);
  expect(create("caf\\xe9")).toMatchObject({
    status: 255,
    stderr: `Error: the argument '${BPFFS}/caf\ufffd' is not UTF-8 text\n`,
  });
  expect(sandbox.pins()).toEqual([]);
  expect(create("caf\ufffd").status).toBe(0);
  expect(sandbox.pins()).toEqual(["caf\ufffd"]);
});

test("a pin of another kind is refused as by bpftool", ({ sandbox }) => {
  sandbox.bpftoolOk(`map create ${BPFFS}/m ${SMALL_MAP}`);
  expect(compare(sandbox, `prog show pinned ${BPFFS}/m`).stderr).toContain(
    "incorrect object type: map",
  );
});

test("help goes to standard error and names every command of its noun", ({ sandbox }) => {
  const { status, stdout, stderr } = sandbox.tsbpf("prog help");
  expect({ status, stdout }).toEqual({ status: 0, stdout: "" });
  const verbs = sandbox.bpftool("prog help").stderr.match(/(?<=bpftool prog (\{ )?)\w+/g);
  for (const verb of verbs.filter((it) => it !== "help"))
    expect(stderr).toMatch(new RegExp(`tsbpf prog \\{?${verb}`));
});

test("version has bpftool's JSON keys, and its first line through a link named bpftool", ({
  sandbox,
}) => {
  const [ours, theirs] = [sandbox.json("version"), sandbox.bpftoolJson("version")];
  expect(Object.keys(ours)).toEqual([...Object.keys(theirs), "tsbpf_version"]);
  expect(Object.keys(ours.features)).toEqual(Object.keys(theirs.features));
  expect(sandbox.ok("-V")).toMatch(/^tsbpf v\d/);
  expect(sandbox.sh("ln -s $TSBPF bpftool; ./bpftool version")).toMatch(/^bpftool v7\.8\.0\n/);
});
