import { SystemError } from "../errors";
import { type BpfMap, NO_KEY } from "../handles/map";
import { Resources } from "../sys/resources";
import { ENOENT } from "../uapi/errno";
import { EntryParser } from "./arguments/entry";
import type { Selector } from "./arguments/selector";
import type { Context } from "./context";
import { CommandError, errnoStatus } from "./errors";
import type { Words } from "./grammar/words";
import { hexText, printEntry } from "./views/entries";

// bpftool has several names for each of these, and any name works on any type of map.

interface EntryArguments {
  readonly map: Selector<BpfMap>;
  readonly words: Words;
}

/** `attempt`, for the commands that bpftool ends with the negated errno as their status. */
export function elementCall<T>(prefix: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    const status = errnoStatus(error.errno);
    throw new CommandError(`${prefix}: ${error.reason}`, { status, cause: error });
  }
}

/** The work of `update`, `push` and `enqueue`. */
export function updateEntry({ map: selector, words }: EntryArguments, context: Context): void {
  using map = selector.openOne();
  using resources = new Resources();
  const { key, value, mode } = new EntryParser(map, words, context).update(resources);
  elementCall("update failed", () => map.update(key, value, mode));
  context.out.done();
}

/** The work of `lookup` and `peek`. */
export function lookUpEntry({ map: selector, words }: EntryArguments, context: Context): void {
  using map = selector.openOne();
  const key = new EntryParser(map, words, context).key();
  const value = elementCall("lookup failed", () => map.lookup(key));
  if (!value) throw absent(`key:\n${hexText(key)}\n\nNot found\n`, context);
  printEntry(map, key, value, context);
}

/** The work of `pop` and `dequeue`. */
export function popEntry(args: Pick<EntryArguments, "map">, context: Context): void {
  using map = args.map.openOne();
  // bpftool would delete whichever entry its uninitialised key happens to name.
  if (map.traits.keys === "buckets")
    throw new CommandError("pop failed: the map is not a queue or a stack");
  const value = elementCall("pop failed", () => map.take(Buffer.alloc(map.layout.keySize)));
  if (!value) throw absent("Error: empty map\n", context);
  printEntry(map, NO_KEY, value, context);
}

/** bpftool reports a missing entry on standard output, and as `null` under JSON. */
function absent(text: string, { out }: Context): CommandError {
  out.result(null, text);
  return new CommandError("", { status: errnoStatus(ENOENT) });
}
