import { BPFFS, expect, test } from "../support/harness";
import { load, pinned } from "./support";

const found = (sandbox, name) =>
  JSON.parse(sandbox.tsbpf(`-j map show name ${name}`).stdout.trim() || "null")?.id;
const idOf = (sandbox, name) => sandbox.bpftoolJson(`map show ${pinned(name)}`).id;

test("a long name selects by the BTF of the map or its programs, and then by its pin", ({
  sandbox,
}) => {
  load(sandbox, "long-names");
  const twins = ["identical_twins_v4", "identical_twins_v6"];
  const byBtf = [
    "alone_in_its_object_v4",
    "told_by_its_types_v4",
    "told_by_its_types_v6",
    "known_by_its_user_v4",
  ];
  const ids = [...twins, ...byBtf].map((name) => idOf(sandbox, name));
  byBtf.forEach((name, index) => void sandbox.sh(`mv ${BPFFS}/m/${name} ${BPFFS}/m/${index}`));
  expect([...twins, ...byBtf].map((name) => found(sandbox, name))).toEqual(ids);
  for (const name of ["alone_in_its_object_v6", "known_by_its_user_v6", "identical_twins_v5"]) {
    expect(sandbox.tsbpf(`map clear name ${name}`)).toMatchObject({
      status: 255,
      stderr: `tsbpf: no map has the name '${name}'\n`,
    });
  }
  // What the kernel keeps selects as it does in bpftool.
  expect(found(sandbox, "alone_in_its_ob")).toBe(ids[2]);
});

test("a name that nothing confirms changes nothing, and is reported by a read", ({ sandbox }) => {
  const name = "made_without_types_v4";
  sandbox.bpftoolOk(`map create ${BPFFS}/m type hash key 1 value 1 entries 4 name ${name}`);
  const { id } = sandbox.bpftoolJson(`map show pinned ${BPFFS}/m`);
  sandbox.ok(`map update id ${id} key 1 value 2`);
  const lookup = `map lookup name ${name} key 1`;
  for (const format of ["", "-j", "--ndjson"])
    expect(sandbox.tsbpf(`${format} ${lookup}`)).toMatchObject({
      status: 0,
      stderr: expect.stringContaining(`tsbpf: took map id ${id} for '${name}'`),
    });
  sandbox.ok(`map save id ${id} file saved`);
  for (const line of [
    `update name ${name} key 2 value 2`,
    `delete name ${name} key 1`,
    `freeze name ${name}`,
    `pin name ${name} ${BPFFS}/other`,
    `clear name ${name}`,
    `restore name ${name} file saved`,
  ]) {
    expect(sandbox.tsbpf(`map ${line}`)).toMatchObject({
      status: 255,
      stderr: expect.stringContaining(`can't confirm that map id ${id}`),
    });
  }
  expect(sandbox.bpftoolJson(`map dump id ${id}`)).toHaveLength(1);
  sandbox.sh(`mv ${BPFFS}/m ${BPFFS}/${name}`);
  expect(found(sandbox, "made_without_types_v6")).toBeUndefined();
  expect(sandbox.tsbpf(`map clear name ${name}`)).toMatchObject({ status: 0, stderr: "" });
  expect(sandbox.bpftoolJson(`map dump id ${id}`)).toEqual([]);
});
