// The kernel empties a program array when its last pin goes, even while programs use it. So the
// arrays of an old version keep a pin for as long as something holds one of its programs.

import { setTimeout } from "node:timers/promises";
import { hasErrno, systemCause } from "../base/errors";
import { pinFileName } from "../host/bpffs/pin-transaction";
import { inUse, isReachable } from "../machine/in-use";
import { type Machine, programWith } from "../machine/model";
import { readMachine } from "../machine/read/read";
import { ReferenceGraph } from "../machine/references";
import { isLoaded } from "../machine/unload";
import type { BpfMap } from "../map/map";
import { EPERM } from "../uapi/errno";
import { isProgramArray } from "./state/slots";
import {
  makeDirectory,
  namesIn,
  pinAt,
  RECORD,
  RETIRED,
  removeIfEmpty,
  removeTree,
} from "./store/directory";
import type { ProgramRecord } from "./store/record";
import { readRecord, type Version, writeRecord } from "./store/version";

/** The kernel lets go of a program a grace period after its pin is removed. */
export const RELEASE_PATIENCE_MS = 2000;
export const POLL_MS = 5;

/** Gives a second pin to each program array that the new version does not use. It can be repeated. */
export function retireArrays(old: Version, next: Version): void {
  const arrays = old.maps.filter(
    (map) => isProgramArray(map) && !next.maps.some(({ id }) => id === map.id) && old.map(map.name),
  );
  if (!arrays[0]) return;
  const root = `${old.root}/${RETIRED}/${arrays[0].id}`;
  removeTree(root);
  for (const path of [`${old.root}/${RETIRED}`, root, `${root}/maps`]) makeDirectory(path);
  for (const { name } of arrays)
    pinAt(old.map(name) as BpfMap, `${root}/maps/${pinFileName(name)}`);
  writeRecord(root, { ...old.record, btf: undefined, maps: arrays, attachments: [], filters: [] });
}

export function retiredRoots(directory: string): string[] {
  return namesIn(`${directory}/${RETIRED}`).map((name) => `${directory}/${RETIRED}/${name}`);
}

export function readIfPermitted(): Machine | undefined {
  try {
    return readMachine();
  } catch (error) {
    if (hasErrno(systemCause(error), EPERM)) return undefined;
    throw error;
  }
}

type Survivor = Pick<ProgramRecord, "id" | "name">;

/** The programs in use that lead to a retired version's arrays. Undefined without CAP_SYS_ADMIN. */
export function survivors(root: string): Survivor[] | undefined {
  const { maps = [] } = readRecord(root) ?? {};
  const machine = readIfPermitted();
  if (!machine) return undefined;
  const graph = new ReferenceGraph(machine);
  const useOf = inUse(graph);
  const entries = maps
    .flatMap(({ id }) => graph.usersOf(id).map(useOf))
    .flatMap((use) => (isReachable(use) ? (use.entry?.id ?? []) : []));
  return [...new Set(entries)].map((id) => ({ id, name: graph.name(programWith(id)) }));
}

/** A sentence for each program of an earlier version that is still at work, as in another owner's program array. */
export function leftBehind(directory: string): string[] {
  const { programs = [], previous } = readRecord(directory) ?? {};
  const loaded = (previous?.programs ?? []).filter(
    ({ id }) => !programs.some((it) => it.id === id) && isLoaded(id),
  );
  const machine = loaded.length > 0 ? readIfPermitted() : undefined;
  if (!machine) return [];
  const graph = new ReferenceGraph(machine);
  const useOf = inUse(graph);
  // Those that only their own version's arrays hold are told of through the program that calls them.
  const retired = retiredRoots(directory).length > 0;
  return loaded
    .filter(
      ({ id }) => !retired && graph.programs.has(id) && useOf(programWith(id)).level === "running",
    )
    .map(
      ({ name, id }) =>
        `program ${name} (id ${id}) of an earlier version still runs outside the application; 'tsbpf prog why id ${id}' shows where`,
    );
}

export function survivorText({ name, id }: Survivor): string {
  return `program ${name} (id ${id}) of an earlier version is still in use, so that version's program arrays stay filled`;
}

/** Unpins the arrays that nothing needs any more. */
export async function releaseRetired(
  directory: string,

  warn: (text: string) => void,
): Promise<void> {
  const deadline = Date.now() + RELEASE_PATIENCE_MS;
  for (const root of retiredRoots(directory)) {
    let held = survivors(root);
    for (; held?.length && Date.now() < deadline; held = survivors(root)) await setTimeout(POLL_MS);
    if (!held)
      warn(
        "the old program arrays stay filled: only CAP_SYS_ADMIN shows whether an old program is attached elsewhere",
      );
    for (const it of held ?? []) warn(survivorText(it));
    if (held?.length !== 0) continue;
    // Without its record the directory has no survivors, however little of it is left.
    removeTree(`${root}/${RECORD}`);
    removeTree(root);
  }
  removeIfEmpty(`${directory}/${RETIRED}`);
}
