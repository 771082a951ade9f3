// The kernel empties a program array when its last pin goes, even while programs use it. So the
// arrays of an old version keep a pin for as long as something holds one of its programs.

import { setTimeout } from "node:timers/promises";
import { hasErrno, systemCause } from "../base/errors";
import { pinFileName } from "../host/bpffs/pin-transaction";
import { Link } from "../link/link";
import type { BpfMap } from "../map/map";
import { EPERM } from "../uapi/errno";
import { filledSlots, isProgramArray } from "./state/slots";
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
import { Version, writeRecord } from "./store/version";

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
  writeRecord(root, { ...old.record, btf: undefined, maps: arrays, attachments: [] });
}

export function retiredRoots(directory: string): string[] {
  return namesIn(`${directory}/${RETIRED}`).map((name) => `${directory}/${RETIRED}/${name}`);
}

/**
 * The programs of a retired version that something other than its arrays holds. One that is in an
 * array exists in any case, so it counts only if a link runs it.
 */
export function survivors(root: string): ProgramRecord[] {
  using version = new Version(root);
  const slots = version.maps.flatMap((map) => filledSlots(version, map));
  const users = version.programs.filter(({ name }) =>
    version
      .program(name)
      ?.mapIds()
      .some((id) => version.maps.some((map) => map.id === id)),
  );
  const isInSlot = ({ id }: ProgramRecord): boolean => slots.some((slot) => slot.id === id);
  const linked = new Set<number>();
  for (const link of users.some(isInSlot) ? Link.all() : []) linked.add(link.info().prog_id);
  return users.filter((it) => !isInSlot(it) || linked.has(it.id));
}

export function survivorText({ name, id }: ProgramRecord): string {
  return `program ${name} (id ${id}) of an earlier version is still in use, so that version's program arrays stay filled`;
}

/** Unpins the arrays that nothing needs any more. */
export async function releaseRetired(
  directory: string,

  warn: (text: string) => void,
): Promise<void> {
  const deadline = Date.now() + RELEASE_PATIENCE_MS;
  for (const root of retiredRoots(directory)) {
    const look = (): ProgramRecord[] | undefined => {
      try {
        return survivors(root);
      } catch (error) {
        if (hasErrno(systemCause(error), EPERM)) return undefined;
        throw error;
      }
    };
    let held = look();
    for (; held?.length && Date.now() < deadline; held = look()) await setTimeout(POLL_MS);
    if (!held)
      warn(
        "the old program arrays are released unchecked: only CAP_SYS_ADMIN shows whether an old program is attached elsewhere",
      );
    for (const it of held ?? []) warn(survivorText(it));
    if (held?.length) continue;
    // Without its record the directory has no survivors, however little of it is left.
    removeTree(`${root}/${RECORD}`);
    removeTree(root);
  }
  removeIfEmpty(`${directory}/${RETIRED}`);
}
