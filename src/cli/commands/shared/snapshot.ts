import { normalize } from "node:path";
import { FormatError } from "../../../base";
import type { References } from "../../../host";
import { type ObjectReference, Snapshot } from "../../../machine";
import { type JsonRecord, parseU32 } from "../../../text";
import { BPF_OBJ_NAME_LEN } from "../../../uapi";
import type { Context } from "../../command";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { abbreviates } from "../../grammar/words";
import type { View } from "../../output/view";
import { reword } from "../../reword";
import type { Selector } from "./selector";

export function openSnapshot(path: string): Snapshot {
  return reword(`can't read ${path}`, () =>
    reword({ attempted: `can't read ${path}`, only: FormatError }, () => Snapshot.open(path)),
  );
}

/** A selector's two words, by which it is looked up in a snapshot. */
export interface Choice {
  readonly by: string;
  readonly value: string;
}

export type ChosenSelector<T extends Disposable> = Selector<T> & { readonly choice: Choice };

/** Lets a selector work on a snapshot too. */
export function withChoice<S extends object>(
  argument: Argument<S>,
): Argument<S & { readonly choice: Choice }> {
  return {
    ...argument,
    parse(words) {
      const [typed, value = ""] = [words.peek(), words.peek(1)];
      const by = ["id", "tag", "name", "pinned"].find((it) => abbreviates(typed, it)) ?? "";
      return { ...argument.parse(words), choice: { by, value } };
    },
  };
}

/** The ids of the objects in a snapshot that a selector matches, of which there is at least one. */
export function chosenIds(
  snapshot: Snapshot,
  kind: ObjectReference["kind"],
  { by, value }: Choice,
): number[] {
  const { programs, maps, links, pins } = snapshot.machine;
  const all: readonly { id: number; name?: string; tag?: string }[] = {
    program: programs,
    map: maps,
    link: links,
  }[kind];
  let matches: readonly { id: number }[];
  if (by === "id") matches = all.filter(({ id }) => id === parseU32(value));
  else if (by === "tag") matches = all.filter(({ tag }) => tag === value.toLowerCase());
  else if (by === "pinned")
    matches = pins.filter((it) => it.kind === kind && it.path === normalize(value));
  else if (kind === "map") matches = mapsNamed(snapshot, value);
  else matches = all.filter(({ name }) => name === value);
  if (matches.length > 0) return matches.map(({ id }) => id);
  const property = by === "pinned" ? `pinned at ${value}` : `with the ${by} ${value}`;
  throw new CommandError(`the snapshot has no ${kind} ${property}`);
}

/** The kernel keeps only the start of a long name. A map whose BTF has another ending is not meant. */
function mapsNamed(snapshot: Snapshot, name: string): readonly { id: number }[] {
  const kept = name.slice(0, BPF_OBJ_NAME_LEN - 1);
  const alike = snapshot.machine.maps.filter(
    (it) => it.name.slice(0, BPF_OBJ_NAME_LEN - 1) === kept,
  );
  if (name === kept) return alike;
  const declared = new Map(snapshot.listings.mapNames.map(({ id, names }) => [id, names]));
  const confirmed = alike.filter(({ id }) => declared.get(id)?.includes(name));
  return confirmed.length > 0 ? confirmed : alike.filter(({ id }) => !declared.get(id)?.length);
}

/** `showObjects` for a snapshot, whose records all have `pinned`. */
export function showRecorded<R extends JsonRecord & References & { id: number }>(
  view: View<R>,
  records: readonly R[],
  ids: readonly number[] | undefined,
  { out, options }: Context,
): void {
  const shown = options.bpffs ? records : records.map((it) => ({ ...it, pinned: undefined }));
  if (ids)
    out.matches(
      view,
      shown.filter(({ id }) => ids.includes(id)),
    );
  else out.list(view, shown);
}
