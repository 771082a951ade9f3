import * as fs from "node:fs";
import { test } from "../machine/support";
import { BPFFS, expect } from "../support/harness";
import { loadFixture, pinned } from "../support/network";
import { AWKWARD_SHOWN, PROMTOOL } from "./support";

function check(sandbox, text) {
  const { status, stdout, stderr } = sandbox.run([PROMTOOL, "check", "metrics"], { input: text });
  expect({ status, complaints: stdout + stderr }).toEqual({ status: 0, complaints: "" });
}

test("metrics agree with bpftool, and promtool accepts them with an awkward label", ({
  sandbox,
}) => {
  const name = "count_packets_by_length";
  loadFixture(sandbox, "basic");
  const egress = loadFixture(sandbox, "hooks", "hooks")("egress");
  for (const key of [1, 2, 3]) {
    sandbox.bpftoolOk(`map update ${pinned("counts")} key ${key} 0 0 0 value 0 0 0 0 0 0 0 0`);
  }
  // The kernel allows no newline in the name of a cgroup.
  const shown = AWKWARD_SHOWN.replace("\\x0a", "");
  const cgroup = sandbox.cgroup(shown.replace("\\x1b", "\x1b"));
  sandbox.ok(["link", "create", "pinned", `${BPFFS}/hooks/egress`, `${BPFFS}/l`, "cgroup", cgroup]);

  const text = sandbox.ok("metrics entries");
  check(sandbox, text);
  const lines = text.split("\n");
  const program = sandbox.bpftoolJson(`prog show ${pinned(name)}`);
  const map = sandbox.bpftoolJson(`map show ${pinned("counts")}`);
  const link = sandbox.bpftoolJson("link show").find((it) => it.prog_id === egress);
  const ofProgram = `id="${program.id}",type="xdp",name="${name}"`;
  const ofMap = `id="${map.id}",type="hash",name="counts"`;
  expect(lines).toEqual(
    expect.arrayContaining([
      `tsbpf_program_info{${ofProgram},tag="${program.tag}",uid="0"} 1`,
      `tsbpf_program_runs_total{${ofProgram}} 0`,
      `tsbpf_program_memory_bytes{${ofProgram}} ${program.bytes_memlock}`,
      `tsbpf_program_map_info{program_id="${program.id}",map_id="${map.id}"} 1`,
      `tsbpf_map_memory_bytes{${ofMap}} ${map.bytes_memlock}`,
      `tsbpf_map_max_entries{${ofMap}} 16`,
      `tsbpf_map_entries{${ofMap}} 3`,
    ]),
  );
  const [, start, target] = new RegExp(
    `^tsbpf_link_info{(id="${link.id}",.*),target=(".*")} 1$`,
    "m",
  ).exec(text);
  expect(start).toBe(
    `id="${link.id}",type="cgroup",program_id="${link.prog_id}",hook="cgroup_inet_egress"`,
  );
  expect(JSON.parse(target).split("/").at(-1)).toBe(shown);

  const loaded = sandbox
    .json("metrics")
    .find((it) => it.name.endsWith("timestamp_seconds") && it.labels.id === `${program.id}`);
  expect(Math.abs(loaded.value - program.loaded_at)).toBeLessThanOrEqual(1);
});

test("metrics file replaces the file in one step, and a failure leaves the old one", ({
  sandbox,
}) => {
  const path = sandbox.file("bpf.prom", "old\n");
  const reader = fs.openSync(path, "r");
  expect(sandbox.ok("metrics file bpf.prom")).toBe("");
  expect(fs.readFileSync(reader, "utf8")).toBe("old\n");
  fs.closeSync(reader);
  const text = fs.readFileSync(path, "utf8");
  check(sandbox, text);
  expect(text).toMatch(/^tsbpf_programs \d+$/m);

  const powerless = ["setpriv", "--bounding-set=-all", ...sandbox.tsbpfCommand];
  expect(sandbox.run([...powerless, "metrics", "file", "bpf.prom"])).toMatchObject({
    status: 255,
    stderr: "Error: can't list BPF objects: Operation not permitted\n",
  });
  expect(fs.readFileSync(path, "utf8")).toBe(text);
  expect(fs.readdirSync(sandbox.directory)).toEqual(["bpf.prom"]);
});
