import { BPF_F_RB_OVERWRITE } from "../../uapi/bpf";
import type { MachineMap, MachineProgram, ObjectReference } from "../machine/model";
import type { Verdict } from "./finding";
import type { ReferenceGraph } from "./references";
import { releaseCommand } from "./remedies";
import { sizeText } from "./size-text";

const NEARLY_FULL = 0.9;
/** A smaller map is a table of settings, sized to what it holds. */
const FEWEST_ENTRIES = 8;
const LARGE_BYTES = 16_000_000;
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
const SAVEABLE = ["hash", "percpu_hash", "rhash", "lpm_trie"];
/** From Linux 6.3 to 6.10 the kernel loads this itself, with an array that is empty until a driver fills it. */
const KERNELS_DISPATCHER = "hid_tail_call";

export function emptyProgramArray(
  map: MachineMap,
  object: ObjectReference,
  graph: ReferenceGraph,
): Verdict | undefined {
  if (map.type !== "prog_array" || map.entries !== 0) return undefined;
  const [caller, ...others] = graph.usersOf(map.id).filter((it) => {
    const { name, calls } = graph.programs.get(it.id) as MachineProgram;
    return (
      graph.isInUse(it) && name !== KERNELS_DISPATCHER && (calls?.includes("bpf_tail_call") ?? true)
    );
  });
  if (!caller) return undefined;
  const isKept = graph.to(object).some(({ kind }) => kind === "pin" || kind === "process");
  const fill = `tsbpf map update id ${map.id} key SLOT 0 0 0 value id PROG_ID`;
  const more = others.length > 0 ? ` and ${others.length} more` : "";
  const effect = "Every tail call fails, and the program goes on as if it had made none.";
  return {
    severity: isKept ? "warning" : "critical",
    check: "empty_program_array",
    problem: `is empty, and the attached ${graph.label(caller)}${more} tail-calls into it`,
    why: isKept
      ? effect
      : `${effect} The kernel empties a program array that has no pin and no process.`,
    remedy: isKept
      ? fill
      : `tsbpf map pin id ${map.id} /sys/fs/bpf/prog_array_${map.id} && ${fill}`,
  };
}

export function nearlyFull(
  map: MachineMap,
  object: ObjectReference,
  graph: ReferenceGraph,
): Verdict | undefined {
  const { id, type, entries = 0, maxEntries } = map;
  if (!REFUSING.includes(type) || map.frozen || maxEntries < FEWEST_ENTRIES) return undefined;
  if (entries < NEARLY_FULL * maxEntries) return undefined;
  const isFull = entries >= maxEntries;
  const save = SAVEABLE.includes(type) ? `tsbpf map save id ${id} file map-${id}.saved && ` : "";
  return {
    severity: isFull && graph.isInUse(object) ? "critical" : "warning",
    check: "map_nearly_full",
    problem: `is ${isFull ? "" : "nearly "}full: ${entries} of ${maxEntries} entries`,
    why: "A full map refuses new keys. Only a reload makes it larger; emptying it loses what its programs know.",
    remedy: `${save}tsbpf map clear id ${id}`,
  };
}

export function largeAndEmpty(
  map: MachineMap,
  object: ObjectReference,
  graph: ReferenceGraph,
): Verdict | undefined {
  const { entries, memory = 0, estimated, maxEntries } = map;
  if (entries !== 0 || memory < LARGE_BYTES) return undefined;
  const mayFill = graph.isInUse(object) || graph.to(object).some(({ kind }) => kind === "process");
  return {
    severity: mayFill ? "info" : "warning",
    check: "map_large_and_empty",
    problem: `takes ${sizeText(memory, estimated)} and holds none of its ${maxEntries} entries`,
    why: mayFill
      ? "Its memory is taken whether it fills or not. Unless it is meant to fill, remove it, and load it again with fewer entries."
      : "No attached program and no process can fill it, and its memory is taken all the same.",
    remedy: releaseCommand(graph, object),
  };
}

export function fullRing(
  map: MachineMap,
  object: ObjectReference,
  graph: ReferenceGraph,
): Verdict | undefined {
  const { id, unread = 0, maxEntries, flags } = map;
  if (unread === 0 || unread < NEARLY_FULL * maxEntries || flags & BPF_F_RB_OVERWRITE)
    return undefined;
  return {
    severity: graph.isInUse(object) ? "critical" : "warning",
    check: "ring_buffer_full",
    problem: `is full: ${unread} of ${maxEntries} bytes are unread`,
    why: "New events are dropped. Its reader is gone, stopped or too slow; reading it here takes the events from that reader.",
    remedy: `tsbpf map event_pipe id ${id}`,
  };
}
