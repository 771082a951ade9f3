import { SystemError } from "../../../base/errors";
import { whySocketRefused } from "../../../link/socket/sockmap";
import { type BpfMap, NO_KEY } from "../../../map/map";
import { Resources } from "../../../sys/resources";
import { E2BIG, ENOENT, EPERM } from "../../../uapi/errno";
import type { Context } from "../../command";
import { CommandError, errnoStatus } from "../../errors";
import type { Words } from "../../grammar/words";
import type { Selector } from "../shared/selector";
import { EntryParser } from "./entry-arguments";
import { hexText, printEntry } from "./entry-view";

// bpftool has several names for each of these, and any name works on any type of map.

interface EntryArguments {
  readonly map: Selector<BpfMap>;
  readonly words: Words;
}

/** `attempt`, for the commands that bpftool ends with the negated errno as their status. */
export function elementCall<T>(
  prefix: string,
  action: () => T,
  why?: (errno: number) => string | undefined,
): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    const status = errnoStatus(error.errno);
    const note = why?.(error.errno);
    throw new CommandError(`${prefix}: ${error.reason}`, {
      status,
      notes: note ? [note] : [],
      cause: error,
    });
  }
}

/** The work of `update`, `push` and `enqueue`. */
export function updateEntry({ map: selector, words }: EntryArguments, context: Context): void {
  using map = selector.openOne();
  using resources = new Resources();
  const { key, value, mode } = new EntryParser(map, words, context).update(resources);
  elementCall(
    "update failed",
    () => map.update(key, value, mode),
    (errno) => whyRefused(map, value, errno),
  );
  context.out.done();
}

function whyRefused(map: BpfMap, value: Uint8Array, errno: number): string | undefined {
  if (errno === EPERM && map.fd.details()("frozen") === "1") return "the map is frozen";
  if (errno !== E2BIG) return whySocketRefused(map, value, errno);
  const { max_entries } = map.info();
  return map.traits.keys === "slots"
    ? `the last index is ${max_entries - 1}`
    : `the map is full: max_entries is ${max_entries}`;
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
