import { ifPossible } from "../../../base";
import {
  type BpfMap,
  EntryBatch,
  NO_KEY,
  patchEntry,
  type SavedMap,
  type UpdateMode,
  type ValuePatch,
} from "../../../map";
import { holdsPrograms, isKeptByOthers } from "../../../program";
import { Resources } from "../../../sys";
import { JsonWriter } from "../../../text";
import { ENOENT } from "../../../uapi";
import type { Context } from "../../command";
import { CommandError, errnoStatus } from "../../errors";
import type { Words } from "../../grammar/words";
import { awaitStdout, writeStderr } from "../../output/streams";
import { errnoIfAny, reword } from "../../reword";
import type { Selector } from "../shared/selector";
import { EntryParser } from "./entry-arguments";
import { EntryTable } from "./entry-table";
import { EntryPrinter, hexText, styleOf } from "./entry-view";
import { MemberTable } from "./member-table";
import { openView, printsMembers, type ViewSettings, warnOfIdleSettings } from "./view-arguments";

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
  reword({ prefix: "update failed", status: "errno" }, () =>
    Buffer.isBuffer(value)
      ? map.update(key, value, mode)
      : patchOrWarn(map, key, value, mode, context),
  );
  if (holdsPrograms(map) && !selector.pin && !isKeptByOthers(map)) {
    const { name, id } = map.info();
    context.out.warn(
      `no pin or process keeps the program array '${name}', so the kernel empties it when this command ends; first run 'map pin id ${id} FILE'`,
    );
  }
  context.out.done();
}

export function patchOrWarn(
  map: BpfMap,
  key: Uint8Array,
  patch: ValuePatch,
  mode: UpdateMode | undefined,
  { out }: Context,
): void {
  if (patchEntry(map, key, patch, mode)) return;
  out.warn(
    "the kernel runs no program here to write only these members, so the whole value was read and written back, over any change in between",
  );
}

/** The work of `lookup` and `peek`. */
export function lookUpEntry({ map: selector, words }: EntryArguments, context: Context): void {
  using map = selector.openOne();
  printEntryOf(map, words, context);
}

export function printEntryOf(map: BpfMap | SavedMap, words: Words, context: Context): void {
  const parser = new EntryParser(map, words, context);
  const key = parser.key();
  const value = reword({ prefix: "lookup failed", status: "errno" }, () => map.lookup(key));
  if (!value) throw absent(`key:\n${hexText(key)}\n\nNot found\n`, context);
  entryPrinter(map, parser.settings, context)(key, value);
}

/** The work of `pop` and `dequeue`. */
export function popEntry(
  args: Pick<EntryArguments, "map"> & { settings: ViewSettings },
  context: Context,
): void {
  using map = args.map.openOne();
  const printEntry = entryPrinter(map, args.settings, context);
  // A queue takes a value back only at its end, so what can fail or wait does so first.
  context.out.stdout.flush();
  awaitStdout();
  const value = reword({ attempted: "pop failed", status: errnoIfAny }, () => map.pop());
  if (!value) throw absent("Error: empty map\n", context);
  try {
    printEntry(NO_KEY, value);
    context.out.stdout.flush();
  } catch (error) {
    const isBack = ifPossible(() => {
      map.push(value);
      return true;
    });
    const fate = isBack ? "was pushed back" : `did not fit back into the map: ${hexText(value)}`;
    writeStderr(`tsbpf: the value was not written out, and ${fate}\n`);
    throw error;
  }
}

/** The answer of `lookup`, `peek` and `pop`. */
function entryPrinter(
  map: BpfMap | SavedMap,
  settings: ViewSettings,
  context: Context,
): (key: Uint8Array, value: Buffer) => void {
  const { out } = context;
  const view =
    printsMembers(context) || settings.types ? openView(map, settings, context) : undefined;
  const style = styleOf(map, view, context);
  warnOfIdleSettings(settings, context);
  return (key, value) => {
    const batch = EntryBatch.of(map.layout, key, value);
    if (view && printsMembers(context) && !out.json) {
      new MemberTable(view, context).print(batch);
    } else if (out.format === "table") {
      new EntryTable(map, style.types, out).print(batch);
    } else {
      new EntryPrinter(map, out, {
        ...style,
        json: out.json ?? new JsonWriter(out.stdout, true),
      }).print(batch);
    }
  };
}

/** bpftool reports a missing entry on standard output, and as `null` under JSON. */
function absent(text: string, { out }: Context): CommandError {
  out.result(null, text);
  return new CommandError("", { status: errnoStatus(ENOENT) });
}
