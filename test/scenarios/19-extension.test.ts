// kernels: 6.1 newest

import { batch } from "../attach/tracing";
import { BPFFS, example, expect, test, until } from "../support/harness";

const FILTER = `pinned ${BPFFS}/filter`;
const EXTENSION = `pinned ${BPFFS}/extension`;

/** Whether a datagram of this size gets past XDP, after which UDP counts it as unwanted. */
function arrives(sandbox, size) {
  const count = "awk '/^Udp: [0-9]/ { print $3 }' /proc/net/snmp";
  const send = `printf %${size}s > /dev/udp/127.0.0.1/9`;
  const [before, after] = sandbox.sh(`${count}; ${send}; ${count}`).split("\n");
  return before !== after;
}

test("a freplace program replaces a global function of a running program", async ({ sandbox }) => {
  const verdicts = () => [arrives(sandbox, 100), arrives(sandbox, 900)];
  batch(
    sandbox,
    `prog load ${example("extensible")} ${BPFFS}/filter`,
    `link create ${FILTER} ${BPFFS}/xdp dev lo`,
  );
  expect(verdicts()).toEqual([true, true]);

  const shown = batch(
    sandbox,
    `prog load ${example("extension")} ${BPFFS}/extension target ${FILTER}`,
    `link create ${EXTENSION} ${BPFFS}/replaced`,
    `link show pinned ${BPFFS}/replaced`,
    `prog show ${FILTER}`,
  );
  expect(verdicts()).toEqual([true, false]);
  expect(shown).toMatch(/prog_type ext .*target_obj_id (\d+) .*\n\1: xdp +name filter/s);

  sandbox.sh(`rm ${BPFFS}/replaced`);
  await until(() => arrives(sandbox, 900));

  sandbox.ok(`link create ${EXTENSION} ${BPFFS}/replaced prog ${FILTER} func accepts`);
  expect(verdicts()).toEqual([true, false]);
  sandbox.sh(`rm ${BPFFS}/replaced`);
  await until(() => arrives(sandbox, 900));

  const stricter = `target ${FILTER} set longest=50 autoattach`;
  sandbox.ok(`prog load ${example("extension")} ${BPFFS}/replaced ${stricter}`);
  expect(verdicts()).toEqual([false, false]);
});
