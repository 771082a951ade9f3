import { type BpfMap, NO_KEY } from "../../../map";
import { Resources } from "../../../sys";
import { ENOENT } from "../../../uapi";
import type { Context } from "../../command";
import { CommandError, errnoStatus } from "../../errors";
import type { Words } from "../../grammar/words";
import { errnoIfAny, reword } from "../../reword";
import type { Selector } from "../shared/selector";
import { EntryParser } from "./entry-arguments";
import { hexText, printEntry } from "./entry-view";

// bpftool has several names for each of these, and any name works on any type of map.

interface EntryArguments {
  readonly map: Selector<BpfMap>;
  readonly words: Words;
}

/** The work of `update`, `push` and `enqueue`. */
export function updateEntry({ map: selector, words }: EntryArguments, context: Context): void {
  using map = selector.openOne();
  using resources = new Resources();
  const { key, value, mode } = new EntryParser(map, words, context).update(resources);
  reword({ prefix: "update failed", status: "errno" }, () => map.update(key, value, mode));
  context.out.done();
}

/** The work of `lookup` and `peek`. */
export function lookUpEntry({ map: selector, words }: EntryArguments, context: Context): void {
  using map = selector.openOne();
  const key = new EntryParser(map, words, context).key();
  const value = reword({ prefix: "lookup failed", status: "errno" }, () => map.lookup(key));
  if (!value) throw absent(`key:\n${hexText(key)}\n\nNot found\n`, context);
  printEntry(map, key, value, context);
}

/** The work of `pop` and `dequeue`. */
export function popEntry(args: Pick<EntryArguments, "map">, context: Context): void {
  using map = args.map.openOne();
  const value = reword({ attempted: "pop failed", status: errnoIfAny }, () => map.pop());
  if (!value) throw absent("Error: empty map\n", context);
  printEntry(map, NO_KEY, value, context);
}

/** bpftool reports a missing entry on standard output, and as `null` under JSON. */
function absent(text: string, { out }: Context): CommandError {
  out.result(null, text);
  return new CommandError("", { status: errnoStatus(ENOENT) });
}
