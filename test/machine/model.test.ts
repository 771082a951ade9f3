import { expect, test } from "vitest";
import { diagnose, diffMachines, explainHolders, planUnload, Snapshot } from "../../src/machine";
import { pairLinks } from "../../src/machine/read/pairing";
import { encodeJson } from "../../src/machine/snapshot/json";
import { machineOf, map, packed, program, SAMPLE, sampleMembers, tailCall, xdpOn } from "./sample";

test("a snapshot gives back the model and the code", () => {
  const snapshot = Snapshot.parse(packed(sampleMembers()));
  expect(snapshot.machine).toEqual({ ...SAMPLE, fromSnapshot: true });
  expect(Array.from(snapshot.disassemble(1), ({ text }) => text)).toEqual([
    "(85) call f#4096",
    "(95) exit",
  ]);
});

test("a snapshot with only the memlock of a kernel that does not measure gets estimates", () => {
  const maps = [
    map(1, "ringbuf", "events", { maxEntries: 2 ** 27, memory: 0 }),
    map(2, "lpm_trie", "routes", { keySize: 8, maxEntries: 1e7, memory: 16e7, entries: 0 }),
    map(3, "percpu_array", "for_unknown_cpus"),
    map(4, "sk_storage", "for_unknown_sockets"),
  ];
  const read = (parts) => {
    const members = { "machine.json": encodeJson(machineOf({ maps, ...parts })) };
    const { machine } = Snapshot.parse(packed(members));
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
  expect(read({ kernel: "5.14.0", measuresMaps: true })[1]).toEqual([160, undefined]);
});

test("programs that tail-call one another are explained, and can go once none is attached", () => {
  const ids = Array.from({ length: 50 }, (_, index) => index + 1);
  const parts = {
    programs: ids.map((id) => program(id, `stage${id}`, [1])),
    maps: [map(1, "prog_array", "stages")],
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
  const link = (id) => ({ id, type: "xdp", programId: 1, details: { kind: "xdp", ifindex: 2 } });
  expect(pairLinks([link(5)], [xdpOn(1, 40)]).hooks.get(5).target).toBe("eth0 in netns 40");
  const { hooks, attachments } = pairLinks([link(5), link(6)], [xdpOn(1, 40), xdpOn(1, 41)]);
  expect([...hooks.values()].map(({ target }) => target)).toEqual(
    Array(2).fill("device 2 of one of several namespaces"),
  );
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
  const idle = { ...program(1, "idle"), calls: [] };
  const pin = { kind: "program", id: 1, path: "/bpf/idle" };
  const fixFor = (parts) => {
    const findings = diagnose(machineOf({ programs: [idle], pins: [pin], ...parts }));
    const { remedy, advice } = findings.find(({ id }) => id === 1);
    expect([remedy, advice].filter(Boolean)).toHaveLength(1);
    return remedy ?? advice;
  };
  expect(fixFor({ unseen: ["how full map 3 is: Bad address"] })).toBe("tsbpf prog unload id 1");
  const traced = { id: 1, type: "tracing", programId: 2, parent: { kind: "program", id: 1 } };
  for (const [reason, parts] of Object.entries({
    "netns web": { unseen: ["netns web: Operation not permitted"] },
    snapshot: { fromSnapshot: true },
    "Read-only": { pins: [{ ...pin, unremovable: "Read-only file system" }] },
    "not listed": { programs: [{ ...idle, type: "socket_filter" }] },
    callback: { programs: [{ ...idle, calls: ["bpf_timer_set_callback"] }] },
    "extend it": { programs: [idle, { ...program(2, "patch"), type: "ext" }] },
    "attached to it": { programs: [idle, program(2, "tracer")], links: [traced] },
  })) {
    expect(fixFor(parts)).toMatch(new RegExp(`No command is offered: .*${reason}`));
  }
});

test("a pinned caller may be in use where something was not seen", () => {
  const parts = {
    programs: [program(1, "entry", [1]), program(2, "next")],
    maps: [map(1, "prog_array", "stages")],
    slots: [tailCall(1, 3, 2)],
    pins: [{ kind: "program", id: 1, path: "/bpf/entry" }],
  };
  expect(planUnload(machineOf(parts), 2).obstacles).toEqual([]);
  expect(planUnload(machineOf({ ...parts, unseen: ["netns web"] }), 2).obstacles).toEqual([
    expect.stringMatching(/may be in use .*netns web.* map delete id 1 key 3 0 0 0$/),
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
