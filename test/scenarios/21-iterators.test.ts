// kernels: host 6.1

import { batch } from "../attach/tracing";
import { BPFFS, compare, example, expect, KERNEL, test } from "../support/harness";

const CREATE = `map create ${BPFFS}/scores type hash key 4 value 8 entries 77 name scores`;

test("a pinned iterator over maps is read with cat", ({ sandbox }) => {
  const pin = `-j iter pin ${example("iterate-maps")} ${BPFFS}/maps`;
  compare(sandbox, pin, { reset: `rm ${BPFFS}/maps` });
  const id = parseInt(batch(sandbox, CREATE, `map show pinned ${BPFFS}/scores`), 10);
  const [heading, ...rows] = sandbox.sh(`cat ${BPFFS}/maps`).split("\n");
  expect(heading).toBe("      ID NAME             CAPACITY");
  expect(rows).toContain(`${String(id).padStart(8)} scores           77`);
});

test("a pinned iterator over a map's elements is read with cat", ({ sandbox, skip }) => {
  if (KERNEL === "host") skip("a host may refuse iterators over elements, so the guests run this");
  const update = (key, value) =>
    `map update pinned ${BPFFS}/scores key ${key} 0 0 0 value ${value} 0 0 0 0 0 0 0`;
  const shown = batch(
    sandbox,
    CREATE,
    update(1, 10),
    `iter pin ${example("iterate-elements")} ${BPFFS}/elements map pinned ${BPFFS}/scores`,
    update(2, 20),
    `link show pinned ${BPFFS}/elements`,
  );
  expect(sandbox.sh(`cat ${BPFFS}/elements | sort`)).toBe("1: 10\n2: 20\n");
  expect(shown).toContain(sandbox.bpftool(`link show pinned ${BPFFS}/elements`).stdout);
  expect(shown).toMatch(/target_name bpf_map_elem {2}map_id \d+/);
});
