import { realpathSync } from "node:fs";
import { dirname } from "node:path";
import { TsbpfError, unlessErrno, within } from "../base/errors";
import { pathBytes } from "../base/exact-path";
import { isBpffs } from "../host/bpffs/pin-transaction";
import { isSameFile } from "../host/process/mappings";
import { fileCall } from "../sys/syscall";
import { ENOENT } from "../uapi/errno";
import { inUse } from "./in-use";
import { keyOf, type Machine, type MachinePin, type ObjectReference } from "./model";
import { readMachine } from "./read/read";
import { ReferenceGraph } from "./references";
import { planRelease, type SizedObject } from "./release";
import { removePin } from "./unload";
import { type UnloadStep, unpinStep, whyStuck } from "./unload-plan";

/** How to remove what no hook and no process can reach. */
export interface PrunePlan {
  /** The pins of links, then those of programs, then those of maps. */
  readonly steps: readonly UnloadStep[];
  readonly frees: readonly SizedObject[];
  /** The pins that stay although nothing is seen to use their objects, each with the reason. */
  readonly kept: readonly { readonly path: string; readonly reason: string }[];
}

export interface PruneOptions {
  /** Gives the plan, and changes nothing. */
  readonly dryRun?: boolean | undefined;
  /** Hears of each step once it is done. */
  onStep?(step: UnloadStep): void;
}

const ORDER = ["link", "program", "map"];
/** An application's directory has one of these, and is changed only as a whole. */
const APPLICATION = /^(.*)\/tsbpf-(record|next|live|done|retired)(\/|$)/;

/**
 * Plans the removal of the pins, below `directory` or anywhere, whose objects nothing can reach.
 * @throws Nothing.
 * @kernel none
 */
export function planPrune(machine: Machine, directory = ""): PrunePlan {
  const graph = new ReferenceGraph(machine);
  const useOf = inUse(graph);
  const isBelow = (pin: MachinePin, top: string): boolean =>
    pathBytes(pin).indexOf(`${top.replace(/\/$/, "")}/`) === 0;
  const applications = [
    ...new Set(machine.pins.flatMap(({ path }) => APPLICATION.exec(path)?.[1] ?? [])),
  ];
  const reasonOf = (pin: MachinePin): string | undefined => {
    const application = applications.find((it) => isBelow(pin, it));
    if (application) return `it is of the application ${application}, which 'app remove' removes`;
    if (graph.hasHiddenHolder(pin)) return "its object has a holder that cannot be seen";
    if (useOf(pin).level === "unknown") return "its object may have a holder that cannot be seen";
    return whyStuck(pin);
  };
  const unused = machine.pins.filter((pin) => {
    const { level } = useOf(pin);
    const isUnused = level === "idle" || level === "unknown";
    return (
      isBelow(pin, directory) && (isUnused || (level === "possible" && graph.hasHiddenHolder(pin)))
    );
  });
  const reasons = new Map(unused.map((pin) => [pin, reasonOf(pin)]));
  const candidates = new Set(unused.filter((pin) => !reasons.get(pin)));

  // What stays pinned must be found whole: a program with its maps, and an array with its programs.
  const staying = machine.pins.filter((pin) => !candidates.has(pin) && useOf(pin).level === "idle");
  const needed = new Map(
    staying.map((pin): [string, [ObjectReference, string]] => [keyOf(pin), [pin, pin.path]]),
  );
  for (const [object, path] of needed.values())
    for (const { to } of graph.from(object))
      if (!needed.has(keyOf(to))) needed.set(keyOf(to), [to, path]);
  for (const pin of candidates) {
    const [, path] = needed.get(keyOf(pin)) ?? [];
    if (path) reasons.set(pin, `${path} stays, and needs its object`);
  }

  const pins = [...candidates].filter((pin) => !reasons.get(pin));
  pins.sort((a, b) => ORDER.indexOf(a.kind) - ORDER.indexOf(b.kind));
  return {
    steps: pins.map(unpinStep),
    frees: planRelease(graph, { pins }).frees,
    kept: [...reasons].flatMap(([{ path }, reason]) => (reason ? { path, reason } : [])),
  };
}

/** A bpffs that is mounted in several places has its pins listed under one of them. */
function asListed({ pins }: Machine, directory: string): string {
  const parents = new Set(pins.map(({ path }) => dirname(path)));
  for (const it of parents) parents.add(dirname(it));
  return parents.has(directory)
    ? directory
    : ([...parents].find((it) => isSameFile(it, directory)) ?? directory);
}

/**
 * Removes the pins below a directory whose objects no hook and no process can reach. Directories stay.
 * @throws TsbpfError if the directory is not in a bpffs.
 * @throws SystemError without CAP_SYS_ADMIN, or if a pin cannot be removed.
 * @kernel Linux 5.9, with BTF
 */
export function prunePins(
  directory: string,
  { dryRun, onStep }: PruneOptions = {},
): PrunePlan & { unseen: readonly string[] } {
  // A path through /proc/PID/root leads into another mount namespace, and resolving it would leave that.
  const path = /^\/proc\/\d+\/root\//.test(directory)
    ? directory
    : unlessErrno([ENOENT], () => fileCall(directory, () => realpathSync(directory)));
  if (!path || !isBpffs(path)) throw new TsbpfError(`${directory} is not a directory of a bpffs`);
  const machine = readMachine();
  const plan = planPrune(machine, asListed(machine, path));
  for (const [done, step] of dryRun ? [] : plan.steps.entries()) {
    if (step.action === "unpin")
      within(`after ${done} of ${plan.steps.length} steps, can't ${step.text}`, () =>
        removePin(step.pin),
      );
    onStep?.(step);
  }
  return { ...plan, unseen: machine.unseen };
}
