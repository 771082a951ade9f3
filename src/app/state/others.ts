// Who else has a map that is about to be replaced, and would go on using the old one.

import { setTimeout } from "node:timers/promises";
import { ifPossible } from "../../base/errors";
import { Host } from "../../host/host";
import { readKernelFields } from "../../host/kernel/fields";
import { isAtWork } from "../../machine/in-use";
import { mapWith } from "../../machine/model";
import { ReferenceGraph } from "../../machine/references";
import { pinsIn, releaseOf } from "../holders";
import { POLL_MS, readIfPermitted } from "../retired";
import type { MapRecord } from "../store/record";
import type { Version } from "../store/version";
import { isProgramArray } from "./slots";

/** A tool that opens a pin for one write has long closed it by then. */
const PATIENCE_MS = 1000;
/** On a slow machine a few looks may each meet another such write. */
const FEWEST_LOOKS = 10;

/**
 * Waits until each map has no more pins and open files than `expected` gives for its id. Gives the ids
 * of those that still have, or undefined if the kernel does not tell.
 */
export async function stillOpen(
  expected: ReadonlyMap<number, number>,
): Promise<number[] | undefined> {
  using host = new Host();
  const deadline = Date.now() + PATIENCE_MS;
  let open = [...expected.keys()];
  for (let looks = 0; open.length > 0 && (looks < FEWEST_LOOKS || Date.now() < deadline); looks++) {
    if (looks > 0) await setTimeout(POLL_MS);
    const counts = ifPossible(() => readKernelFields("map", [["bpf_map.usercnt"]], host));
    if (!counts) return undefined;
    open = open.filter((id) => (counts.get(id)?.[0] ?? 0) > (expected.get(id) as number));
  }
  return open;
}

/** Each of these maps that something outside the application uses, with a sentence that says what. */
export async function otherUsers(
  old: Version,
  maps: readonly MapRecord[],
): Promise<[MapRecord, string][]> {
  // Beside its pin there is the handle that `old` has.
  const open = await stillOpen(
    new Map(maps.map(({ id, name }) => [id, old.isPinned("maps", name) ? 2 : 1])),
  );
  const isOpen = ({ id }: MapRecord): boolean => open?.includes(id) ?? true;
  // A program array stays filled for the old programs that need it.
  const doubtful = maps.filter((it) => isOpen(it) || !isProgramArray(it));
  if (doubtful.length === 0) return [];
  const machine = readIfPermitted();
  if (!machine)
    return doubtful.map((it) => [
      it,
      "it is replaced, and only CAP_SYS_ADMIN shows what else uses it",
    ]);
  const graph = new ReferenceGraph(machine);
  const pins = pinsIn(machine, [old.root]);
  const { useAfter } = releaseOf(graph, [old.root]);
  return doubtful.flatMap((map): [MapRecord, string][] => {
    const references = graph.to(mapWith(map.id));
    const holders = (isOpen(map) ? references : []).flatMap((it) => {
      if (it.kind === "pin") return pins.includes(it.pin) ? [] : `the pin ${it.pin.path}`;
      return it.kind === "process" && it.process.pid !== process.pid
        ? `${it.process.comm}(${it.process.pid})`
        : [];
    });
    // An iterator's link counts as an open file.
    if (
      open?.includes(map.id) &&
      holders.length === 0 &&
      references.every(({ kind }) => kind !== "targets")
    )
      holders.push("a process that has it open");
    const programs = (isProgramArray(map) ? [] : graph.usersOf(map.id)).filter(
      (it) => !old.programs.some(({ id }) => id === it.id) || isAtWork(graph, useAfter(it)),
    );
    const all = [...holders, ...programs.map((it) => `${graph.label(it)} outside the application`)];
    return all.length > 0
      ? [[map, `it is replaced, and ${all.join(", ")} would go on using the old one`]]
      : [];
  });
}
