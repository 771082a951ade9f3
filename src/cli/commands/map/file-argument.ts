import type { Snapshot } from "../../../machine";
import { type BpfMap, SavedMap } from "../../../map";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { STDIN } from "../../output/streams";
import type { Selector } from "../shared/selector";
import { type Choice, chosenIds } from "../shared/snapshot";
import { leadingMap } from "./selector";

export const STANDARD_STREAM = "-";

/** The `file FILE` of `map save` and `map restore`. */
export const mapFile: Argument<string> = {
  syntax: "file FILE",
  terms: [{ name: "file FILE", description: "A saved map. With -, standard output or input." }],
  parse(words) {
    words.require(2);
    if (!words.accept("file")) throw new CommandError(`expected 'file', got: '${words.take()}'?`);
    return words.take();
  },
};

/** A map, or a saved one. */
export type MapSource = Selector<BpfMap> | { readonly path: string };

export const mapOrFile: Argument<MapSource> = {
  syntax: "{MAP | file FILE}",
  terms: [...(leadingMap("read").terms ?? []), ...(mapFile.terms ?? [])],
  parse: (words) =>
    words.peek() === "file" ? { path: mapFile.parse(words) } : leadingMap("read").parse(words),
};

/** The id of the one map of a snapshot that the words mean. */
export function onlyMapIn(
  snapshot: Snapshot,
  source: MapSource & { readonly choice: Choice },
): number {
  if ("path" in source) throw new CommandError("'file' can't be used with --from");
  const [id = 0, other] = chosenIds(snapshot, "map", source.choice);
  if (other !== undefined) throw new CommandError("several maps match this handle");
  return id;
}

export function openSource(source: MapSource): BpfMap | SavedMap {
  if (!("path" in source)) return source.openOne();
  return source.path === STANDARD_STREAM
    ? SavedMap.open(STDIN, "standard input")
    : SavedMap.open(source.path);
}
