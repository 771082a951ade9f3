// A change of version, as it shows in the directory. Each phase works from the pins alone and can be
// repeated, so any process can finish what another began.

import { within } from "../base/errors";
import { pinFileName } from "../host/bpffs/pin-transaction";
import type { Link } from "../link/link";
import type { BpfMap } from "../map/map";
import type { Program } from "../program/program";
import { waitForRunningPrograms } from "./grace";
import {
  detachIfPossible,
  hasSwitched,
  pinLinks,
  type SwitchOptions,
  switchLinks,
} from "./links/switch";
import { retireArrays } from "./retired";
import { Transfer } from "./state/transfer";
import { readBlob, writeBlob } from "./store/blob";
import {
  COPIED,
  DONE,
  KINDS,
  LIVE,
  makeDirectory,
  move,
  NEXT,
  namesIn,
  pinAt,
  RECORD,
  removeTree,
} from "./store/directory";
import type { AppRecord } from "./store/record";
import { type Parts, readRecord, Version, writeRecord } from "./store/version";

const SNAPSHOT_NAME = "tsbpf_copied";

type Warn = (text: string) => void;

/** Pins the whole new version beside the old. Its record comes last, and says that it is complete. */
export function stage(
  directory: string,
  record: AppRecord,
  next: Parts,
  links: ReadonlyMap<string, readonly Link[]>,
  snapshots: ReadonlyMap<string, readonly Buffer[]>,
): void {
  const root = `${directory}/${NEXT}`;
  for (const path of ["", ...KINDS, COPIED]) makeDirectory(`${root}/${path}`);
  for (const { name } of next.programs)
    pinAt(next.program(name) as Program, `${root}/progs/${pinFileName(name)}`);
  for (const { name } of next.maps)
    pinAt(next.map(name) as BpfMap, `${root}/maps/${pinFileName(name)}`);
  for (const [name, carried] of links) pinLinks(carried, root, name);
  for (const [name, parts] of snapshots)
    writeBlob(`${root}/${COPIED}/${pinFileName(name)}`, SNAPSHOT_NAME, parts);
  writeRecord(root, record);
}

export function unstage(directory: string): void {
  removeTree(`${directory}/${NEXT}/${RECORD}`);
  removeTree(`${directory}/${NEXT}`);
}

/** From here on there is no way back. */
export function commit(directory: string): void {
  move(`${directory}/${NEXT}`, `${directory}/${LIVE}`);
}

/** Whether a process has left a change whose new programs run already. */
export function isUnfinished(directory: string): boolean {
  const names = namesIn(directory);
  if (!names.includes(NEXT)) return names.includes(LIVE) || names.includes(DONE);
  using next = new Version(`${directory}/${NEXT}`);
  return hasSwitched(next);
}

/** Completes an unfinished change. An attachment that fails is left for the plan that follows. */
export async function resume(directory: string, options: SwitchOptions, warn: Warn): Promise<void> {
  if (namesIn(directory).includes(NEXT)) {
    using old = new Version(directory);
    using next = new Version(`${directory}/${NEXT}`);
    switchLinks(next, old, { ...options, onFailure: ({ message }) => warn(message) });
    commit(directory);
  }
  await finish(directory, warn);
}

/** All that follows the commit. */
export async function finish(directory: string, warn: Warn): Promise<void> {
  if (namesIn(directory).includes(LIVE)) {
    dropLinks(directory);
    await catchUp(directory, warn);
    move(`${directory}/${LIVE}`, `${directory}/${DONE}`);
  }
  movePins(directory);
}

function dropLinks(directory: string): void {
  using old = new Version(directory);
  using next = new Version(`${directory}/${LIVE}`);
  const carried = new Set(next.linkPins.map((pin) => next.link(pin).info().id));
  for (const pin of next.record.upgrade.dropped.flatMap((name) => old.pinsOf(name))) {
    const link = old.link(pin);
    if (!carried.has(link.info().id)) detachIfPossible(link);
    removeTree(`${directory}/links/${pin}`);
  }
}

async function catchUp(directory: string, warn: Warn): Promise<void> {
  using old = new Version(directory);
  using next = new Version(`${directory}/${LIVE}`);
  if (!old.exists) return;
  waitForRunningPrograms();
  const { upgrade } = next.record;
  const snapshots = upgrade.converted.map((name): [string, Buffer] => {
    const path = `${next.root}/${COPIED}/${pinFileName(name)}`;
    return [name, within(path, () => readBlob(path, SNAPSHOT_NAME))];
  });
  await new Transfer(old, next, upgrade).secondPass(new Map(snapshots), warn);
  retireArrays(old, next);
}

/** Each rename replaces the old pin, so a path that both versions have is never missing. */
function movePins(directory: string): void {
  const root = `${directory}/${DONE}`;
  const [old, next] = [readRecord(directory), readRecord(root)];
  if (next) {
    for (const kind of KINDS) {
      makeDirectory(`${directory}/${kind}`);
      for (const name of namesIn(`${root}/${kind}`))
        move(`${root}/${kind}/${name}`, `${directory}/${kind}/${name}`);
    }
    const pinsOf = ({ programs, maps }: AppRecord): string[] => [
      ...programs.map(({ name }) => `progs/${pinFileName(name)}`),
      ...maps.map(({ name }) => `maps/${pinFileName(name)}`),
    ];
    const current = new Set(pinsOf(next));
    for (const pin of old ? pinsOf(old) : [])
      if (!current.has(pin)) removeTree(`${directory}/${pin}`);
    move(`${root}/${RECORD}`, `${directory}/${RECORD}`);
  }
  removeTree(root);
}
