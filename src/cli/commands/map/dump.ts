import { command } from "../../command";
import { UsageError } from "../../errors";
import type { Words } from "../../grammar/words";
import { dumpMaps } from "./dump-view";
import { mapSelector } from "./selector";

const selector = mapSelector("read");

export default command({
  summary: "Print every entry of a map",
  description: `Keys and values are decoded if the map has BTF types. An entry that stays in the map
throughout is printed exactly once, whatever else changes. With --ndjson, each entry is one line.`,
  example: "map dump name counts",
  args: {
    maps: {
      ...selector,
      parse(words: Words) {
        if (words.remaining !== 2) throw new UsageError();
        return selector.parse(words);
      },
    },
  },
  run: ({ maps }, context) => dumpMaps(maps, context),
});
