// kernels: none

import { expect, test } from "vitest";
import { locateLinks } from "../../src/link/hook/locate";
import {
  diagnose,
  diffMachines,
  explainHolders,
  planPrune,
  planUnload,
  Snapshot,
} from "../../src/machine";
import { fromVersion1 } from "../../src/machine/snapshot/version-1";
import { machineOf, map, packed, program, SAMPLE, sampleMembers, tailCall, xdpOn } from "./sample";

test("a snapshot gives back the model and the code", () => {
  const snapshot = Snapshot.parse(packed(sampleMembers()));
  expect(snapshot.machine).toEqual({ ...SAMPLE, fromSnapshot: true });
  expect(Array.from(snapshot.disassemble(1), ({ text }) => text)).toEqual([
    "(85) call f#4096",
    "(95) exit",
  ]);
});

test("a snapshot of version 1 with only the memlock of a kernel that does not measure gets estimates", () => {
  const maps = [
    map(1, "ringbuf", "events", { maxEntries: 2 ** 27, memory: 0 }),
    map(2, "lpm_trie", "routes", { keySize: 8, maxEntries: 1e7, memory: 16e7, entries: 0 }),
    map(3, "percpu_array", "for_unknown_cpus"),
    map(4, "sk_storage", "for_unknown_sockets"),
  ];
  const read = (parts) => {
    const machine = fromVersion1(machineOf({ maps, ...parts }), undefined);
    return machine.maps.map(({ memory, estimated }) => [Math.round(memory / 1e6), estimated]);
  };
  expect(read({ kernel: "6.1.0-40-amd64" })).toEqual([
    [135, "roughly"],
    [0, "roughly"],
    [0, "at_least"],
    [0, "at_least"],
  ]);
  expect(read({ kernel: "6.4.0" }).map(([, estimated]) => estimated)).toEqual([
    ...Array(3),
    "at_least",
  ]);
});

test("programs that tail-call one another are explained, and can go once none is attached", () => {
  const ids = Array.from({ length: 50 }, (_, index) => index + 1);
  const parts = {
    programs: ids.map((id) => ({ ...program(id, `stage${id}`, [1]), references: 1 })),
    maps: [map(1, "prog_array", "stages", { references: 51 })],
    slots: ids.map((id) => tailCall(1, id, id)),
    pins: [{ kind: "map", id: 1, path: "/bpf/stages" }],
  };
  const { chains } = explainHolders(machineOf(parts), { kind: "program", id: 7 });
  expect(chains.map((chain) => chain.map(({ kind }) => kind))).toEqual([["program_array", "pin"]]);
  expect(planUnload(machineOf(parts), 7)).toMatchObject({
    obstacles: [],
    steps: [{ action: "clear_slot" }],
  });
  const attached = machineOf({ ...parts, attachments: [xdpOn(1, 40)] });
  expect(planUnload(attached, 7).obstacles).toHaveLength(1);
  // The others run only by way of the first.
  expect(planUnload(attached, 1).obstacles).toEqual([]);
});

test("XDP links that look alike are not each given a namespace", () => {
  const link = (id) => ({ id, ...xdpOn(1, 0) });
  expect(locateLinks([link(5)], [xdpOn(1, 40)]).hooks.get(5).device.netns).toBe(40);
  const { hooks, attachments } = locateLinks([link(5), link(6)], [xdpOn(1, 40), xdpOn(1, 41)]);
  expect(hooks.size).toBe(0);
  expect(attachments.map(({ linkId }) => linkId)).toEqual([0, 0]);
});

test("a program that overrides a function's result is found, which few kernels can load", () => {
  const programs = [{ ...program(1, "faults"), calls: ["bpf_override_return"] }];
  expect(diagnose(machineOf({ programs, attachments: [xdpOn(1, 40)] }))).toMatchObject([
    {
      check: "intrusive_helper",
      problem: "prog 1 faults calls bpf_override_return",
      advice: expect.stringContaining("Its owner (device eth0) must"),
    },
  ]);
});

test("a removal is a fix only while nothing speaks against it", () => {
  const idle = { ...program(1, "idle"), references: 1 };
  const pin = { kind: "program", id: 1, path: "/bpf/idle" };
  const fixFor = (parts) => {
    const findings = diagnose(machineOf({ programs: [idle], pins: [pin], ...parts }));
    const { remedy, advice } = findings.find(({ id }) => id === 1);
    expect([remedy, advice].filter(Boolean)).toHaveLength(1);
    return remedy ?? advice;
  };
  expect(fixFor({ unseen: ["netns web: Operation not permitted"] })).toBe("tsbpf prog unload id 1");
  expect(diagnose(machineOf({ programs: [{ ...idle, references: 2 }], pins: [pin] }))).toEqual([]);
  for (const [reason, parts] of Object.entries({
    snapshot: { fromSnapshot: true },
    "Read-only": { pins: [{ ...pin, unremovable: "Read-only file system" }] },
    "not seen": { programs: [program(1, "idle")] },
  })) {
    expect(fixFor(parts)).toMatch(new RegExp(`No command is offered: .*${reason}`));
  }
});

const chain = (references) => ({
  programs: [
    { ...program(1, "entry", [1]), references },
    { ...program(2, "next"), references: 1 },
  ],
  maps: [map(1, "prog_array", "stages", { references: 2 })],
  slots: [tailCall(1, 3, 2)],
  pins: [
    { kind: "map", id: 1, path: "/bpf/maps/stages" },
    { kind: "program", id: 1, path: "/bpf/progs/entry" },
  ],
});

test("a pinned caller is idle only if the kernel's count rules out other holders", () => {
  expect(planUnload(machineOf(chain(1)), 2).obstacles).toEqual([]);
  for (const [references, words] of [
    [2, "cannot be seen"],
    [undefined, "may be in use"],
  ]) {
    const machine = machineOf(chain(references));
    expect(planUnload(machine, 2).obstacles).toEqual([
      expect.stringMatching(`${words}.* map delete id 1 key 3 0 0 0$`),
    ]);
    expect(planPrune(machine).steps).toEqual([]);
  }
});

test("prune takes programs before maps, and leaves whole what stays pinned", () => {
  const machine = machineOf(chain(1));
  const { steps, frees } = planPrune(machine, "/bpf");
  expect(steps.map(({ text }) => text)).toEqual([
    "unpin /bpf/progs/entry",
    "unpin /bpf/maps/stages",
  ]);
  expect(frees.map(({ name }) => name).sort()).toEqual(["entry", "next", "stages"]);
  expect(planPrune(machine, "/bpf/maps")).toMatchObject({
    steps: [],
    kept: [{ path: "/bpf/maps/stages", reason: "/bpf/progs/entry stays, and needs its object" }],
  });
  expect(planPrune(machine, "/bpf/pro").steps).toEqual([]);
  const record = { kind: "map", id: 2, path: "/bpf/tsbpf-record" };
  const application = {
    ...machine,
    maps: [...machine.maps, map(2, "array", "record", { references: 1 })],
    pins: [...machine.pins, record],
  };
  expect(planPrune(application).steps).toEqual([]);
});

test("diff sees a program that reads another map", () => {
  const using = (mapId) =>
    machineOf({
      programs: [program(mapId, "filter", [mapId])],
      maps: [map(1, "hash", "live"), map(2, "hash", "staging")],
      attachments: [xdpOn(mapId, 40)],
    });
  expect(diffMachines(using(1), using(2)).differences).toMatchObject([
    { name: "filter", detail: "now uses map 2 staging, and no longer uses map 1 live" },
  ]);
});

test("two machines are compared by place, although their ids collide", () => {
  const namespaces = (web, db) => [
    { inode: web, name: "web", own: false },
    { inode: db, name: "db", own: false },
  ];
  const one = machineOf({
    programs: [program(1, "filter"), program(2, "balance")],
    attachments: [xdpOn(1, 40), xdpOn(2, 41)],
    namespaces: namespaces(40, 41),
  });
  const other = machineOf({
    bootId: "another",
    programs: [program(2, "filter"), { ...program(1, "balance"), tag: "ffff" }],
    attachments: [xdpOn(2, 51), xdpOn(1, 50)],
    namespaces: namespaces(51, 50),
  });
  expect(diffMachines(one, other)).toMatchObject({
    differences: [{ change: "replaced", name: "balance", id: 1, old_id: 2 }],
    reloaded: 0,
  });
});
