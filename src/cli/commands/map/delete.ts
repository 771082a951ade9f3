import type { BpfMap } from "../../../map";
import { deleteWhere } from "../../../query";
import { systemError } from "../../../sys";
import { ENOENT } from "../../../uapi";
import { type Context, command } from "../../command";
import { UsageError } from "../../errors";
import { flag, ownKeyword } from "../../grammar/combinators";
import { reword } from "../../reword";
import { notAKeyword, WHERE } from "../shared/reading-arguments";
import { entriesText } from "./change-view";
import { EntryParser, entryWords } from "./entry-arguments";
import { leadingMap } from "./selector";
import { keywordsWithReading, openView, viewKeywords } from "./view-arguments";

const byKey = entryWords("key DATA");

const byExpression = keywordsWithReading(
  {
    where: WHERE,
    dry_run: ownKeyword(flag, "Count the entries, and delete none."),
  },
  notAKeyword,
);

export default command({
  summary: "Delete the entry that has a key, or those that match",
  description: `With where, it says how many it deleted, and an entry that no longer matches when its turn comes stays. An
entry of a per-CPU map must match on every CPU that has used it.`,
  example: "map delete name counts key 1 0 0 0",
  args: {
    map: leadingMap("write"),
    words: {
      ...byKey,
      syntax: `{key DATA | where EXPR [dry_run]} ${viewKeywords.syntax}`,
      terms: [
        ...new Map(
          [...(byKey.terms ?? []), ...(byExpression.terms ?? [])].map((it) => [it.name, it]),
        ).values(),
      ],
    },
  },
  run({ map: selector, words }, context) {
    using map = selector.openOne();
    if (words.includes("where")) return deleteMatching(map, byExpression.parse(words), context);
    const key = new EntryParser(map, words, context).key(true);
    reword({ prefix: "delete failed", status: "errno" }, () => {
      if (!map.delete(key)) throw systemError("BPF_MAP_DELETE_ELEM", ENOENT);
    });
    context.out.done();
  },
});

function deleteMatching(
  map: BpfMap,
  settings: ReturnType<typeof byExpression.parse>,
  context: Context,
): void {
  const { out, signals } = context;
  const { where, dry_run: dryRun } = settings;
  if (where === undefined) throw new UsageError();
  const view = openView(map, settings, context);
  // A signal must not leave the work half done without a word.
  signals.postpone();
  const { matched, deleted, undecided } = deleteWhere(view, where, { dryRun });
  const byAddress = "by an address that may be of the other family";
  const why = map.traits.perCpu
    ? `only on some CPUs, by a sum that has wrapped or ${byAddress}`
    : byAddress;
  if (undecided > 0) out.warn(`${entriesText(undecided)} matched ${why}, and stayed`);
  const gone = matched > deleted ? `; ${matched - deleted} more had gone or changed meanwhile` : "";
  out.result(
    { matched, deleted, undecided: undecided || undefined },
    dryRun ? `would delete ${entriesText(matched)}\n` : `deleted ${entriesText(deleted)}${gone}\n`,
  );
}
