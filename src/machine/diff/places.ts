import { groupBy } from "../../base/records";
import type { MachineAttachment, MachineLink, ObjectReference } from "../model";
import { processOwner } from "../owners";
import { hookText, type Reference, type ReferenceGraph } from "../references";
import { type HookSetting, settingOf } from "./hook-settings";

/** Somewhere that an object is. Its `key` has no id or pid, so it means the same after a restart. */
export interface ObjectPlace {
  readonly kind: "hook" | "pin" | "holder" | "user";
  readonly key: string;
  readonly text: string;
  /** One for each time that a program is on this hook. None for perf events, which come one to a CPU. */
  readonly settings?: readonly HookSetting[];
}

/** A program or a map, with everywhere that it is. */
export interface PlacedObject extends ObjectReference {
  readonly type: string;
  readonly name: string;
  /** A program's code or a map's shape, in words. */
  readonly form: string;
  readonly places: readonly ObjectPlace[];
}

/** Enough to find a program's maps again, where it is on thousands of devices. */
const USER_PLACES = 8;

export function placedObjects(graph: ReferenceGraph): PlacedObject[] {
  const hooked = groupBy(graph.machine.attachments, ({ programId }) => programId);
  const paired = new Set(graph.machine.attachments.map(({ linkId }) => linkId));
  const placesOf = (object: ObjectReference): ObjectPlace[] => {
    const attachments = object.kind === "program" ? (hooked.get(object.id) ?? []) : [];
    const linkedHooks = new Set(attachments.flatMap((it) => (it.linkId === 0 ? it.hook.type : [])));
    const ofLink = (link: ObjectReference): ObjectPlace[] => {
      const { type, hook, parent } = graph.links.get(link.id) as MachineLink;
      const isOwnHook = hook && !paired.has(link.id) && !linkedHooks.has(hook.type);
      const target = parent?.kind === "map" ? "" : hook?.target;
      const text = [hook?.type, target, parent && `of ${graph.name(parent)}`]
        .filter(Boolean)
        .join(" ");
      const settings = type === "perf_event" ? [] : [{ position: "" }];
      return [
        ...(isOwnHook ? [{ ...place("hook", text), settings }] : []),
        ...graph.to(link).flatMap(ofReference),
      ];
    };
    const ofReference = (it: Reference): ObjectPlace[] => {
      if (it.kind === "runs") return ofLink(it.by);
      if (it.kind === "process") return [place("holder", processOwner(it.process))];
      if (it.kind === "registration") return [place("hook", `struct_ops ${it.ops}`)];
      if (it.kind === "slot")
        return [place("hook", `slot ${it.slot.slot} of ${graph.name(it.by)}`)];
      if (it.kind !== "pin") return [];
      const { path, foreign } = it.pin;
      return [place("pin", foreign ? `${foreign.path} of ${processOwner(foreign.process)}` : path)];
    };
    return [
      ...attachments.map((it) => hookPlace(graph, it)),
      ...graph.to(object).flatMap(ofReference),
    ];
  };

  const programs = graph.machine.programs.map(({ id, type, name, tag }): PlacedObject => {
    const object = { kind: "program", id } as const;
    return {
      ...object,
      type,
      name,
      form: `${type}, tag ${tag}`,
      places: distinct(placesOf(object)),
    };
  });
  const programsById = new Map(programs.map((it) => [it.id, it]));
  const maps = graph.machine.maps.map((map): PlacedObject => {
    const { id, type, name, keySize, valueSize, maxEntries, flags } = map;
    const object = { kind: "map", id } as const;
    // A map that has no place of its own is where the programs are that use it.
    const used = graph.usersOf(id).flatMap((user) => {
      const { places = [], name: userName } = programsById.get(user.id) ?? {};
      return places.slice(0, USER_PLACES).map(({ key }) => ({
        kind: "user" as const,
        key: `${name} of ${key}`,
        text: `${userName}`,
      }));
    });
    const form = `${type}, key ${keySize}B, value ${valueSize}B, max_entries ${maxEntries}, flags 0x${flags.toString(16)}`;
    return { ...object, type, name, form, places: distinct([...placesOf(object), ...used]) };
  });
  return [...programs, ...maps];
}

function place(kind: ObjectPlace["kind"], text: string): ObjectPlace {
  return { kind, key: `${kind} ${text}`, text };
}

function hookPlace(graph: ReferenceGraph, attachment: MachineAttachment): ObjectPlace {
  const { hook, site } = attachment;
  const namespace = graph.foreignNamespace(attachment);
  const { pod, container, unit } = namespace?.process ?? {};
  const within = namespace
    ? (namespace.name ?? pod ?? container ?? (unit?.endsWith(".service") ? unit : namespace.inode))
    : "";
  const target = "device" in site ? site.device : site.kind === "flow_dissector" ? "" : hook.target;
  return {
    kind: "hook",
    key: `hook ${hook.type} ${target} ${within}`,
    text: hookText(hook),
    settings: site.kind === "perf" ? [] : [settingOf(site)],
  };
}

function distinct(places: readonly ObjectPlace[]): ObjectPlace[] {
  return Array.from(groupBy(places, ({ key }) => key).values(), (alike) => ({
    ...(alike.at(-1) as ObjectPlace),
    settings: alike.flatMap(({ settings = [] }) => settings),
  }));
}
