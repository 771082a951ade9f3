import { join } from "node:path";
import { copyOfCheckout } from "../support/checkout";
import { BPFFS, example, expect, test } from "../support/harness";
import { ROOT } from "../support/paths";

test("the demo's committed object is the program that its source describes", ({ sandbox }) => {
  const tags = [join(ROOT, "examples/demo.bpf.o"), example("demo")].map((object, index) => {
    sandbox.bpftoolOk(`prog load ${object} ${BPFFS}/${index}`);
    return sandbox.bpftoolJson(`prog show pinned ${BPFFS}/${index}`).tag;
  });
  expect(tags[0]).toBe(tags[1]);
});

test("the demo shows its program and its map, and leaves nothing", ({ sandbox }) => {
  copyOfCheckout(sandbox.file("checkout"));
  const output = sandbox.sh(`cd checkout; ln -s ${ROOT}/node_modules .; npm run --silent demo`);
  const program = JSON.parse(/^{.*/m.exec(output)[0]);
  expect(program).toMatchObject({ type: "xdp", name: "count_packets" });
  expect(output).toContain(`${program.map_ids[0]}: percpu_hash  name by_length`);
  expect(sandbox.pins()).toEqual([]);
  expect(sandbox.bpftool(`prog show id ${program.id}`).status).toBe(255);
});
