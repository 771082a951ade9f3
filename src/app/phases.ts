// A change of version, as it shows in the directory. Each phase works from the pins alone and can be
// repeated, so any process can finish what another began.

import { ifPossible } from "../base/errors";
import { pinFileName } from "../host/bpffs/pin-transaction";
import type { BpfMap } from "../map/map";
import type { Program } from "../program/program";
import { waitForRunning } from "./grace";
import { dropFilters } from "./links/filters";
import {
  detachIfPossible,
  hasSwitched,
  pinLinks,
  type SwitchOptions,
  switchLinks,
} from "./links/switch";
import { type Baselines, CatchUp } from "./merge/catch-up";
import type { Prepared } from "./prepare";
import { retireArrays } from "./retired";
import { isFrozen, roleOf } from "./state/definitions";
import { stillOpen } from "./state/others";
import { SNAPSHOT_NAME, writeBlob } from "./store/blob";
import {
  COPIED,
  DONE,
  KINDS,
  LIVE,
  makeDirectory,
  move,
  NEXT,
  namesIn,
  OBJECTS,
  pinAt,
  RECORD,
  removeTree,
  SOURCES,
} from "./store/directory";
import type { AppRecord, MapRecord } from "./store/record";
import { readRecord, Version, writeObjectBytes, writeRecord } from "./store/version";

type Warn = (text: string) => void;

/** Pins the whole new version beside the old. Its record comes last, and says that it is complete. */
export function stage(
  directory: string,
  { record, next, carried: links, transfer, bytes }: Prepared,
): void {
  const root = `${directory}/${NEXT}`;
  for (const path of ["", ...KINDS, COPIED, OBJECTS]) makeDirectory(`${root}/${path}`);
  for (const { name } of next.programs)
    pinAt(next.program(name) as Program, `${root}/progs/${pinFileName(name)}`);
  for (const { name } of next.maps)
    pinAt(next.map(name) as BpfMap, `${root}/maps/${pinFileName(name)}`);
  for (const [name, carried] of links) pinLinks(carried, root, name);
  for (const [name, parts] of transfer?.snapshots ?? [])
    writeBlob(`${root}/${COPIED}/${pinFileName(name)}`, SNAPSHOT_NAME, parts);
  const source = record.recipe?.source;
  if (source && !namesIn(`${directory}/${OBJECTS}`).includes(source))
    writeObjectBytes(root, source, bytes);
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
export async function finish(directory: string, warn: Warn, baselines?: Baselines): Promise<void> {
  if (namesIn(directory).includes(LIVE)) {
    dropLinks(directory);
    await lastPass(directory, warn, baselines);
    move(`${directory}/${LIVE}`, `${directory}/${DONE}`);
  }
  movePins(directory);
}

function dropLinks(directory: string): void {
  using old = new Version(directory);
  using next = new Version(`${directory}/${LIVE}`);
  dropFilters(old, next);
  const carried = new Set(next.linkPins.map((pin) => next.link(pin).info().id));
  for (const pin of next.record.upgrade.dropped.flatMap((name) => old.pinsOf(name))) {
    const link = old.link(pin);
    if (!carried.has(link.info().id)) detachIfPossible(link);
    removeTree(`${directory}/links/${pin}`);
  }
}

/** The new maps take the pins first, so that no write through a pin can come after the pass. */
async function lastPass(directory: string, warn: Warn, baselines?: Baselines): Promise<void> {
  const root = `${directory}/${LIVE}`;
  using old = new Version(directory, `${root}/${SOURCES}`);
  using next = new Version(root);
  if (!old.exists) return;
  const catchUp = new CatchUp(old, next, baselines);
  catchUp.setVariables();
  const sources = [...new Set(catchUp.pairs.map(({ from }) => from))];
  const {
    frozen = sources
      .filter(({ name }) => isFrozen(old.map(name) as BpfMap))
      .map(({ name }) => name),
  } = next.record.upgrade;
  for (const it of sources) handOver(it, old, next);
  await waitForRunning(old.programs);
  // Beside its pin in `sources` there is the handle that `old` has.
  const asked = sources.filter(
    ({ id, name }) =>
      !next.record.upgrade.discard.includes(name) && !next.maps.some((it) => it.id === id),
  );
  const open = (await stillOpen(new Map(asked.map(({ id }) => [id, 2])))) ?? [];
  for (const it of asked.filter(({ id }) => open.includes(id))) {
    // A write that is refused is better than one that is lost.
    if (roleOf(it) !== "slots") ifPossible(() => old.map(it.name)?.freeze());
    warn(
      `map ${it.name} was opened during the upgrade, and whoever has the old one must open the pin again`,
    );
  }
  for (const { text } of await catchUp.pass()) warn(text);
  for (const { from, to } of catchUp.pairs) {
    const map = next.map(to.name) as BpfMap;
    if (frozen.includes(from.name) && !isFrozen(map)) map.freeze();
  }
  retireArrays(old, next);
}

/** Moves an old map's pin to `sources`, and puts the new map of that name there without a gap. */
function handOver({ name }: MapRecord, old: Version, next: Version): void {
  const [sources, file] = [`${next.root}/${SOURCES}`, pinFileName(name)];
  makeDirectory(sources);
  if (!namesIn(sources).includes(file)) pinAt(old.map(name) as BpfMap, `${sources}/${file}`);
  const heir = next.maps.find((it) => pinFileName(it.name) === file);
  const isKept = next.maps.some(({ id }) => id === old.map(name)?.info().id);
  if (isKept) return;
  if (!heir || old.maps.some(({ id }) => id === heir.id)) {
    removeTree(`${old.root}/maps/${file}`);
    return;
  }
  removeTree(`${sources}/+`);
  pinAt(next.map(heir.name) as BpfMap, `${sources}/+`);
  move(`${sources}/+`, `${old.root}/maps/${file}`);
}

/** Each rename replaces the old pin, so a path that both versions have is never missing. */
function movePins(directory: string): void {
  const root = `${directory}/${DONE}`;
  const [old, next] = [readRecord(directory), readRecord(root)];
  if (next) {
    for (const kind of [...KINDS, OBJECTS]) {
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
    const needed = [next.recipe?.source, next.previous?.recipe.source];
    for (const name of namesIn(`${directory}/${OBJECTS}`))
      if (!needed.includes(name)) removeTree(`${directory}/${OBJECTS}/${name}`);
    move(`${root}/${RECORD}`, `${directory}/${RECORD}`);
  }
  removeTree(root);
}
