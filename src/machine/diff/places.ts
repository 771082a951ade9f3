import { groupBy } from "../../base/records";
import type { ProcessDescription } from "../../host/process/workload";
import { type Hook, ownerOfHook } from "../../link/hook/hook";
import { hookKey, hookType, targetOf } from "../../link/hook/wording";
import { type MachineLink, mapWith, type ObjectReference, programWith } from "../model";
import { processOwner } from "../owners";
import type { Reference, ReferenceGraph } from "../references";
import { type HookSetting, settingOf } from "./hook-settings";

/** One way to recognise an object. Its `key` has no id or pid, so it means the same after a restart. */
export interface Mark {
  readonly kind: "hook" | "pin" | "holder" | "user";
  readonly key: string;
  readonly text: string;
  /** A device's hook by the kernel's numbers, which outlast a new name. */
  readonly site?: string | undefined;
  /** One for each time that a program is on this hook. None for perf events, which come one to a CPU. */
  readonly settings?: readonly HookSetting[];
}

/** A program or a map, with everywhere that it is. */
export interface PlacedObject extends ObjectReference {
  readonly type: string;
  readonly name: string;
  /** A program's code or a map's shape, in words. */
  readonly form: string;
  readonly places: readonly Mark[];
}

/** Enough to find a program's maps again, where it is on thousands of devices. */
const USER_PLACES = 8;

export function placedObjects(graph: ReferenceGraph): PlacedObject[] {
  const hooked = groupBy(graph.machine.attachments, ({ programId }) => programId);
  const paired = new Set(graph.machine.attachments.map(({ linkId }) => linkId));
  const marksOf = (object: ObjectReference): Mark[] => {
    const attachments = object.kind === "program" ? (hooked.get(object.id) ?? []) : [];
    const linkedKinds = new Set(
      attachments.flatMap((it) => (it.linkId === 0 ? hookType(it.hook) : [])),
    );
    const ofReference = (it: Reference): Mark[] => {
      if (it.kind === "process") return [byProcess("holder", "", it.process)];
      if (it.kind === "registration") return [mark("hook", `struct_ops ${it.ops}`)];
      if (it.kind === "slot") return [mark("hook", `slot ${it.slot.slot} of ${graph.name(it.by)}`)];
      if (it.kind === "pin") {
        const { path, foreign } = it.pin;
        return [
          foreign ? byProcess("pin", `${foreign.path} of `, foreign.process) : mark("pin", path),
        ];
      }
      if (it.kind !== "runs") return [];
      const { id, type, hook } = graph.links.get(it.by.id) as MachineLink;
      const isOwnHook = hook && !paired.has(id) && !linkedKinds.has(hookType(hook));
      return [
        ...(isOwnHook ? [hookMark(graph, hook, type === "perf_event")] : []),
        ...graph.to(it.by).flatMap(ofReference),
      ];
    };
    return [
      ...attachments.map(({ hook, process }) => hookMark(graph, hook, process !== undefined)),
      ...graph.to(object).flatMap(ofReference),
    ];
  };

  const programs = graph.machine.programs.map(({ id, type, name, tag }): PlacedObject => {
    const places = distinct(marksOf(programWith(id)));
    return { ...programWith(id), type, name, form: `${type}, tag ${tag}`, places };
  });
  const programsById = new Map(programs.map((it) => [it.id, it]));
  const maps = graph.machine.maps.map((map): PlacedObject => {
    const { id, type, name, keySize, valueSize, maxEntries, flags } = map;
    // A map that has no place of its own is where the programs are that use it.
    const used = graph.usersOf(id).flatMap((user) => {
      const { places = [], name: text = "" } = programsById.get(user.id) ?? {};
      return places
        .slice(0, USER_PLACES)
        .map(({ key }): Mark => ({ kind: "user", key: `${name} of ${key}`, text }));
    });
    const form = `${type}, key ${keySize}B, value ${valueSize}B, max_entries ${maxEntries}, flags 0x${flags.toString(16)}`;
    return {
      ...mapWith(id),
      type,
      name,
      form,
      places: distinct([...marksOf(mapWith(id)), ...used]),
    };
  });
  return [...programs, ...maps];
}

export function hookMark(graph: ReferenceGraph, hook: Hook, isPerfEvent = false): Mark {
  const namespace = graph.foreignNamespace(hook);
  const { pod, container, unit } = namespace?.process ?? {};
  const within = namespace
    ? (namespace.name ?? pod ?? container ?? (unit?.endsWith(".service") ? unit : namespace.inode))
    : "";
  const owner = ownerOfHook(hook);
  const target = hook.kind === "netns" || hook.kind === "map" ? "" : targetOf(hook);
  const words = [hookType(hook), target, owner && `of ${graph.name(owner)}`]
    .filter(Boolean)
    .join(" ");
  return {
    kind: "hook",
    key: `hook ${words} ${within}`,
    text: owner ? words : graph.hookText(hook),
    site: "device" in hook ? hookKey(hook) : undefined,
    settings: isPerfEvent ? [] : [settingOf(hook, graph)],
  };
}

function mark(kind: Mark["kind"], text: string): Mark {
  return { kind, key: `${kind} ${text}`, text };
}

/** Only one of two readings may know a pod's name. */
function byProcess(kind: Mark["kind"], start: string, process: ProcessDescription): Mark {
  const { key } = mark(kind, `${start}${processOwner({ ...process, pod_name: undefined })}`);
  return { kind, key, text: `${start}${processOwner(process)}` };
}

function distinct(marks: readonly Mark[]): Mark[] {
  return Array.from(groupBy(marks, ({ key }) => key).values(), (alike) => ({
    ...(alike.at(-1) as Mark),
    settings: alike.flatMap(({ settings = [] }) => settings),
  }));
}
