import { BpfMap } from "../../../map";
import { Resources } from "../../../sys";
import { command } from "../../command";
import { UsageError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { u32 } from "../../grammar/combinators";
import type { Words } from "../../grammar/words";
import { notAKeyword, WHERE } from "../shared/reading-arguments";
import { dumpMaps } from "./dump-view";
import { mapOrFile, openSource } from "./file-argument";
import { keywordsWithReading, VIEW_KEYWORDS } from "./view-arguments";

const order: Argument<{ member: string; descending: boolean }> = {
  syntax: "MEMBER [desc]",
  parse: (words) => ({ member: words.take(), descending: words.acceptExactly("desc") }),
};

const DUMP_KEYWORDS = {
  where: WHERE,
  sort: {
    value: order,
    description: "Order the entries by a member, or with desc from the highest.",
    own: true,
  },
  limit: { value: u32("N", "limit"), description: "Print at most N entries.", own: true },
} as const;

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
        return mapOrFile.parse(words);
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
    const { where, sort, limit } = settings;
    await dumpMaps(
      sources,
      settings,
      { where, sort: sort?.member, descending: sort?.descending, limit },
      context,
    );
  },
});
