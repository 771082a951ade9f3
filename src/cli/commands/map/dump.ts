import { BpfMap } from "../../../map";
import type { EntryQuery } from "../../../query";
import { Resources } from "../../../sys";
import { command } from "../../command";
import { CommandError, UsageError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { type KeywordValues, ownKeyword, u32 } from "../../grammar/combinators";
import type { Words } from "../../grammar/words";
import { notAKeyword, WHERE } from "../shared/reading-arguments";
import { chosenIds, withChoice } from "../shared/snapshot";
import { dumpMaps } from "./dump-view";
import { mapOrFile, openSource } from "./file-argument";
import { keywordsWithReading, VIEW_KEYWORDS } from "./view-arguments";

const order: Argument<{ member: string; descending: boolean }> = {
  syntax: "MEMBER [desc]",
  parse: (words) => ({ member: words.take(), descending: words.acceptExactly("desc") }),
};

const DUMP_KEYWORDS = {
  where: WHERE,
  sort: ownKeyword(order, "Order the entries by a member, or with desc from the highest."),
  limit: ownKeyword(u32("N", "limit"), "Print at most N entries."),
} as const;

function queryOf({ where, sort, limit }: KeywordValues<typeof DUMP_KEYWORDS>): EntryQuery {
  return { where, sort: sort?.member, descending: sort?.descending, limit };
}

export default command({
  summary: "Print the entries of a map or a saved file",
  description: `Keys and values are decoded if the map has BTF types. An entry that stays in the map
throughout is printed exactly once, whatever else changes. With --ndjson, each entry is one line.
With --human it is a table with a column for each member. A saved file needs no root.`,
  example: "map dump name counts",
  args: {
    source: {
      ...mapOrFile,
      parse(words: Words) {
        // bpftool gives its usage for any word after the map, before it looks at the map.
        const next = words.peek(2);
        if (next !== undefined && !Object.hasOwn({ ...DUMP_KEYWORDS, ...VIEW_KEYWORDS }, next))
          throw new UsageError();
        return withChoice(mapOrFile).parse(words);
      },
    },
    settings: keywordsWithReading(DUMP_KEYWORDS, notAKeyword),
  },
  async run({ source, settings }, context) {
    using resources = new Resources();
    const sources =
      "path" in source
        ? [resources.add(openSource(source))]
        : source.readEach((map) => resources.add(new BpfMap(map.fd.duplicate())));
    await dumpMaps(sources, settings, queryOf(settings), context);
  },
  async fromSnapshot({ source, settings }, context, snapshot) {
    if ("path" in source) throw new CommandError("'file' can't be used with --from");
    const ids = chosenIds(snapshot, "map", source.choice);
    const records = snapshot.listings.maps.filter(({ id }) => ids.includes(id));
    const sources = records.map(({ id }) => snapshot.savedMap(id));
    await dumpMaps(sources, settings, queryOf(settings), context, records);
  },
});
