// kernels: host 6.1

import { expect, test } from "../support/harness";
import { createEveryType, pinned } from "./support";

const batchOf = (sandbox, lines) => ["batch", "file", sandbox.file("commands", lines.join("\n"))];

test("every type of map is dumped, written and cleared as bpftool sees it", ({ sandbox }) => {
  const maps = createEveryType(sandbox);
  const typed = ["per_cpu_array", "locked"].map(pinned);
  const dumps = [...maps.map(({ map }) => map), ...typed].map((map) => `map dump ${map}`);
  const byBpftool = () => sandbox.sh(dumps.map((line) => `$BPFTOOL ${line}`).join("\n"));
  const filled = byBpftool();
  expect(sandbox.ok(batchOf(sandbox, dumps))).toBe(`${filled}processed ${dumps.length} commands\n`);

  const json = sandbox.json(batchOf(sandbox, dumps)).map(({ output }) => output);
  expect(json).toEqual(dumps.map((line) => sandbox.bpftoolJson(line)));

  const clearable = maps.filter(({ type }) => type !== "reuseport_sockarray");
  sandbox.ok(
    batchOf(
      sandbox,
      clearable.map(({ map }) => `map clear ${map}`),
    ),
  );
  const written = maps.filter(({ key }) => key);
  for (const { type, map, key } of written) {
    const { status, stdout } = sandbox.bpftool(`map lookup ${map} key ${key}`);
    if (!/^(percpu_)?array$/.test(type)) expect([type, status]).toEqual([type, 254]);
    else
      expect(stdout.slice(stdout.indexOf("value")).replace(/value.*?:/g, "")).toMatch(/^[0\s]+$/);
  }

  const updates = written.map(
    ({ map, key, value }) => `map update ${map} key ${key} value ${value}`,
  );
  sandbox.ok(batchOf(sandbox, updates));
  expect(byBpftool()).toBe(filled);
});
