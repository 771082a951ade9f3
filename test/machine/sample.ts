// A small machine as records, for what needs no kernel.

import { ArchiveWriter } from "../../src/machine/snapshot/archive";
import { encodeJson } from "../../src/machine/snapshot/json";

export const program = (id, name, mapIds = []) => ({
  ...{ id, type: "xdp", name, tag: "0123456789abcdef", uid: 0, loadedAt: 1, memory: 4096 },
  ...{ runs: 0n, runTimeNs: 0n, recursionMisses: 0n, mapIds },
});

export const map = (id, type, name, more = {}) => ({
  ...{
    id,
    type,
    name,
    keySize: 4,
    valueSize: 4,
    maxEntries: 16,
    flags: 0,
    frozen: false,
    memory: 512,
  },
  ...more,
});

export const xdpOn = (programId, netns, ifindex = 2) => ({
  programId,
  hook: { kind: "xdp", mode: "driver", device: { netns, name: "eth0", ifindex } },
});

export const tailCall = (mapId, slot, id) => ({
  mapId,
  kind: "program",
  id,
  relation: "tail_call",
  slot: `${slot}`,
});

export function machineOf(parts) {
  const lists =
    "programs maps links attachments slots pins holds registrations namespaces devices unseen";
  const empty = Object.fromEntries(lists.split(" ").map((name) => [name, []]));
  return { time: 0, hostname: "node", kernel: "6.12", bootId: "boot", ...empty, ...parts };
}

const AGENT = { pid: 7, comm: "agent", unit: "agent.service" };

export const SAMPLE = machineOf({
  programs: [program(1, "entry", [1, 2]), program(2, "next", [1, 2]), program(3, "idle")],
  maps: [map(1, "prog_array", "stages", { entries: 1 }), map(2, "hash", "flows", { entries: 16 })],
  links: [{ id: 1, type: "xdp", programId: 3, detached: true }],
  attachments: [xdpOn(1, 40)],
  slots: [tailCall(1, 0, 2)],
  pins: [
    { kind: "map", id: 1, path: "/sys/fs/bpf/stages" },
    {
      kind: "link",
      id: 1,
      path: "/proc/7/root/bpf/link",
      foreign: { path: "/bpf/link", process: AGENT },
    },
  ],
  holds: [{ kind: "map", id: 2, process: AGENT }],
  namespaces: [{ inode: 40, name: "web", own: false }],
});

/** The members of a snapshot of SAMPLE, in which the first program calls a helper and exits. */
export function sampleMembers() {
  const notes = {
    prototypes: [{ index: 0, text: "int entry()" }],
    lines: [{ position: 0, text: "return f();", file: "a.c", line: 1, column: 2 }],
    ...{ functionAddresses: [1n], callBase: 4096n, symbols: [{ address: 8192n, name: "f" }] },
  };
  return {
    "machine.json": encodeJson(SAMPLE),
    "omissions.json": encodeJson([]),
    "programs/1.xlated": Buffer.from("85000000001000009500000000000000", "hex"),
    "programs/1.json": encodeJson(notes),
  };
}

export function packed(members) {
  const pieces = [];
  const archive = new ArchiveWriter((piece) => pieces.push(piece));
  for (const [name, bytes] of Object.entries(members)) archive.add(name, bytes);
  archive.finish();
  return Buffer.concat(pieces);
}
