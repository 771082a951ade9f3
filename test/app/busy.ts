import { once } from "node:events";
import { mapEntries } from "../../src";
import { expect, fixture } from "../support/harness";
import { ROOT } from "../support/paths";
import { DIR, listing, withPin } from "./support";

const [FLOWS, FIRST, KEPT] = [100_000, 1_000_000, 20_000];

/** Upgrades and rolls back in turn under traffic and a writer through the pin, and checks every count. */
export async function changeUnderTraffic(sandbox, rounds) {
  const [first, second] = [fixture("app/busy"), fixture("app/busy-2")];
  sandbox.sh("ip link set lo up");
  sandbox.ok(`app apply ${first} ${DIR} attach count dev lo tc_ingress`);
  withPin(sandbox, "maps/flows", (flows) => {
    for (let key = 0; key < FLOWS; key++) flows.update(key, Buffer.alloc(16));
    for (let key = FIRST; key < FIRST + KEPT; key++) flows.update(key, Buffer.alloc(16));
  });
  const load = sandbox.spawn(["python3", "-S", `${ROOT}/test/app/busy.py`, `${DIR}/maps/flows`]);
  await once(load.stdout, "data");
  let report = "";
  load.stdout.on("data", (it) => (report += it));
  for (let round = 0; round < rounds; round++) {
    const words = round % 4 === 0 ? `app apply ${second} ${DIR}` : `app rollback ${DIR}`;
    expect(sandbox.tsbpf(words), `round ${round}`).toMatchObject({ status: 0, stderr: "" });
  }
  load.stdin.end();
  await once(load, "close");
  const { sent, written, refused } = JSON.parse(report);

  const entries = (name) =>
    withPin(sandbox, `maps/${name}`, (map) =>
      Array.from(mapEntries(map), (it) => it.map((bytes) => Buffer.from(bytes))),
    );
  const sum = (all) => all.reduce((a, b) => a + Number(b), 0);
  const flows = entries("flows");
  const keys = flows.map(([key]) => key.readUInt32LE()).filter((key) => key >= FIRST);
  const variables = Object.assign(
    {},
    ...listing(sandbox, "maps")
      .filter((name) => name.includes("bss"))
      .flatMap(
        (name) =>
          Object.values(sandbox.json(`map dump pinned ${DIR}/maps/${name}`)[0].formatted.value)[0],
      ),
  );
  expect({
    ...variables,
    refused,
    inFlows: sum(flows.map(([, value]) => value.readBigUInt64LE())),
    onCpus: sum(
      entries("loads").flatMap(([, value]) =>
        Array.from({ length: value.length / 8 }, (_, cpu) => value.readUInt32LE(8 * cpu)),
      ),
    ),
    debits: sum(entries("accounts").map(([, value]) => value.readUInt32LE(4))),
    added: keys.filter((key) => key >= FIRST + KEPT).length,
    undeleted: keys.filter((key) => key < FIRST + Math.min(written, KEPT)).length,
  }).toEqual({
    ...{ next_id: sent, total: sent, inFlows: sent, onCpus: sent, debits: sent },
    ...{ twice: 0, torn: 0, refused: 0, added: written, undeleted: 0 },
  });
  expect(sent).toBeGreaterThan(100 * rounds);
}
