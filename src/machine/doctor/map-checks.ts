import { BPF_F_RB_OVERWRITE } from "../../uapi/bpf";
import { isAtWork, isReachable } from "../in-use";
import type { MachineMap, MachineProgram } from "../model";
import { sizeText } from "../size-text";
import type { Check } from "./finding";

const NEARLY_FULL = 0.9;
/** A smaller map is a table of settings, sized to what it holds. */
const FEWEST_ENTRIES = 8;
export const LARGE_BYTES = 16_000_000;
/** These refuse a new entry when they are full. An LRU map evicts, and an array of slots is meant to fill. */
const REFUSING = [
  "hash",
  "percpu_hash",
  "rhash",
  "lpm_trie",
  "hash_of_maps",
  "sockhash",
  "stack_trace",
];
/** These may be meant to be full: a pool of free ports is, and so is a log that overwrites. */
const QUEUES = ["queue", "stack"];
/** From Linux 6.3 to 6.10 the kernel loads this itself, with an array that is empty until a driver fills it. */
const KERNELS_DISPATCHER = "hid_tail_call";

export const emptyProgramArray: Check<MachineMap> = (map, { object, graph, useOf, fixes }) => {
  if (map.type !== "prog_array" || map.entries !== 0) return undefined;
  const [caller, ...others] = graph.usersOf(map.id).filter((it) => {
    const { name, calls } = graph.programs.get(it.id) as MachineProgram;
    return (
      isAtWork(graph, useOf(it)) &&
      name !== KERNELS_DISPATCHER &&
      (calls?.includes("bpf_tail_call") ?? true)
    );
  });
  if (!caller) return undefined;
  const isKept = graph.to(object).some(({ kind }) => kind === "pin" || kind === "process");
  const more = others.length > 0 ? ` and ${others.length} more` : "";
  const effect = "Every tail call fails, and the program goes on as if it had made none.";
  return {
    severity: isKept ? "warning" : "critical",
    check: "empty_program_array",
    problem: `is empty, and the attached ${graph.label(caller)}${more} tail-calls into it`,
    why: isKept
      ? effect
      : `${effect} The kernel empties a program array that has no pin and no process.`,
    fix: fixes.advise(
      object,
      `${isKept ? "" : "pin the array, and then "}put into each slot the program that belongs there`,
    ),
  };
};

export const nearlyFull: Check<MachineMap> = (map, { object, graph, use, fixes }) => {
  const { type, entries = 0, maxEntries } = map;
  const isQueue = QUEUES.includes(type);
  if (!(isQueue || REFUSING.includes(type)) || map.frozen || maxEntries < FEWEST_ENTRIES)
    return undefined;
  if (entries < NEARLY_FULL * maxEntries) return undefined;
  const isFull = entries >= maxEntries;
  const severity = isFull && isAtWork(graph, use) ? "critical" : "warning";
  return {
    severity: isQueue ? "info" : severity,
    check: "map_nearly_full",
    problem: `is ${isFull ? "" : "nearly "}full: ${entries} of ${maxEntries} entries`,
    why: isQueue
      ? `A full ${type} refuses a new entry, or drops its oldest. A pool of free items is meant to be full.`
      : "A full map refuses new keys. Emptying it would lose what its programs know.",
    // Even an idle map may be what an agent reads when it has restarted.
    fix: fixes.advise(
      object,
      `create it with a max_entries above ${maxEntries}, or remove the entries that it no longer needs`,
    ),
  };
};

export const largeAndEmpty: Check<MachineMap> = (map, { object, use, fixes }) => {
  const { entries, memory = 0, estimated, maxEntries } = map;
  if (entries !== 0 || memory < LARGE_BYTES) return undefined;
  const mayFill = isReachable(use);
  return {
    severity: mayFill ? "info" : "warning",
    check: "map_large_and_empty",
    problem: `takes ${sizeText(memory, estimated)} and holds none of its ${maxEntries} entries`,
    why: mayFill
      ? "Its memory is taken whether it fills or not."
      : "No attached program or process that can fill it was found, and its memory is taken all the same.",
    fix: mayFill
      ? fixes.advise(object, "create it with a smaller max_entries, unless it is meant to fill")
      : fixes.unpin(object, "release it, or create it with a smaller max_entries"),
  };
};

export const fullRing: Check<MachineMap> = (map, { object, graph, use, fixes }) => {
  const { unread = 0, maxEntries, flags } = map;
  if (unread === 0 || unread < NEARLY_FULL * maxEntries || flags & BPF_F_RB_OVERWRITE)
    return undefined;
  return {
    severity: isAtWork(graph, use) ? "critical" : "warning",
    check: "ring_buffer_full",
    problem: `is full: ${unread} of ${maxEntries} bytes are unread`,
    why: "New events are dropped. Its reader is gone, stopped or too slow.",
    // A reader may hold the ring by a mapping alone, which cannot be seen, so none is safe to drain.
    fix: fixes.advise(object, "start or speed up its reader, or create it larger"),
  };
};
