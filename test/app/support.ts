import { readdirSync } from "node:fs";
import { BpfMap, Link, mapEntries, Program } from "../../src";
import { BPFFS, example } from "../support/harness";
import { peer, veth } from "../support/network";

export const DIR = `${BPFFS}/app`;
const PORTS = 60000;

/** The command that installs a version of the example, or changes to it from the other. */
export const toVersion = (version) =>
  `app apply ${example(version === 1 ? "gateway" : "gateway-2")} ${DIR} discard last_seen`;

/** A look at the whole machine for other users of the table would make a varying number of calls. */
export const UNCHECKED = "discard connections";

/** Reads a pin below DIR in the test's own process, which is far quicker than starting a tool. */
export function withPin(sandbox, path, read) {
  const type = path.includes("maps/") ? BpfMap : path.includes("progs/") ? Program : Link;
  using handle = type.pinned(sandbox.outside(`${DIR}/${path}`));
  return read(handle);
}

export const idOf = (sandbox, path) => withPin(sandbox, path, (it) => it.info().id);

export const listing = (sandbox, path = "") =>
  readdirSync(sandbox.outside(`${DIR}/${path}`)).sort();

export const TIDY = ["links", "maps", "progs", "tsbpf-objects", "tsbpf-record"];

/** The id behind each pin of a program, map or link. */
export function pinnedIds(sandbox) {
  const paths = ["progs", "maps", "links"].flatMap((kind) =>
    listing(sandbox, kind).map((name) => `${kind}/${name}`),
  );
  return Object.fromEntries(paths.map((path) => [path, idOf(sandbox, path)]));
}

export function exists(path, id) {
  try {
    using _ = (path.startsWith("maps") ? BpfMap : path.startsWith("progs") ? Program : Link).byId(
      id,
    );
    return true;
  } catch (error) {
    if (error.errno === 2) return false;
    throw error;
  }
}

/** The version of the example that the pins hold, if links, programs, slots and maps all agree on it. */
export function wholeVersion(sandbox) {
  const ids = pinnedIds(sandbox);
  const constants = Object.keys(ids).filter((it) => it.endsWith("rodata"));
  const version = withPin(sandbox, constants[0], (map) => map.lookup(0).readUInt32LE());
  const used = withPin(sandbox, "progs/track", (it) => it.mapIds());
  const checks = {
    oneOfEach: Object.keys(ids).length === 12,
    links: ["ingress", "egress"].every(
      (name) =>
        withPin(sandbox, `links/${name}`, (it) => it.info().prog_id) === ids[`progs/${name}`],
    ),
    slots: withPin(sandbox, "maps/stages", (map) =>
      ["track", "admit"].every((name, slot) => map.lookupId(slot) === ids[`progs/${name}`]),
    ),
    layout:
      withPin(sandbox, "maps/connections", (map) => map.info().value_size) === [8, 24][version - 1],
    maps: ["maps/stages", "maps/connections"].every((it) => used.includes(ids[it])),
  };
  return Object.values(checks).every(Boolean) ? version : checks;
}

/** Installs version 1, and sends packets without pause: to XDP from ever new ports, and from the cgroup. */
export async function gatewayUnderTraffic(sandbox, packetsPerPort = 1) {
  veth(sandbox, "a", "10.0.0.2/24");
  const cgroup = sandbox.cgroup();
  sandbox.ok(`${toVersion(1)} attach ingress dev a1 attach egress cgroup ${cgroup}`);
  const py = peer(sandbox);
  await py(`
    server = udp("10.0.0.2", 7000)
    sink = udp("127.0.0.1", 7001)
    join("${cgroup}")
    client = udp("127.0.0.1")
    received = 0
    def send(n):
        global received
        inject("a0", "10.0.0.2", 7000, b"x", 1 + (n - 1) // ${packetsPerPort} % ${PORTS})
        client.sendto(b"x", ("127.0.0.1", 7001))
        sink.recv(9)
        if select.select([server], [], [], 5)[0]:
            received += len(server.recv(9))
    traffic = Traffic(send)
    traffic.flow()`);
  return {
    flow: () => py("traffic.flow(5)"),
    /** Stops the traffic, and gives what was seen of it with what should have been. */
    async outcome() {
      const [sent, received] = await py("traffic.stop(), received");
      const total = (key) =>
        withPin(sandbox, "maps/counters", (map) =>
          new BigUint64Array(new Uint8Array(map.lookup(key)).buffer).reduce((a, b) => a + b),
        );
      const [admitted, dropped, fromCgroup] = [0, 1, 2].map((key) => Number(total(key)));
      const connections = withPin(
        sandbox,
        "maps/connections",
        (map) => [...mapEntries(map)].length,
      );
      return [
        { received, admitted, dropped, fromCgroup, connections },
        {
          received: sent,
          admitted: sent,
          dropped: 0,
          fromCgroup: sent,
          connections: Math.min(Math.ceil(sent / packetsPerPort), PORTS),
        },
      ];
    },
  };
}
