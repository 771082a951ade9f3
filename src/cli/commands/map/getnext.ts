import { nextElementKey } from "../../../sys/map-elements";
import { hexStrings } from "../../../text/numbers";
import { command } from "../../command";
import { EntryParser, entryWords } from "./entry-arguments";
import { elementCall } from "./entry-commands";
import { hexText } from "./entry-view";
import { leadingMap } from "./selector";

export default command({
  summary: "Print the key that follows a key, or the first key",
  args: { map: leadingMap("read"), words: entryWords("[key DATA]") },
  run({ map: selector, words }, context) {
    using map = selector.openOne();
    const key = words.remaining > 0 ? new EntryParser(map, words, context).key(true) : undefined;
    const next = Buffer.alloc(map.layout.keySize);
    elementCall("can't get next key", () => nextElementKey(map.fd, key, next));
    context.out.result(
      { key: key ? hexStrings(key) : null, next_key: hexStrings(next) },
      `key:${key ? `\n${hexText(key)}` : " None"}\nnext key:\n${hexText(next)}\n`,
    );
  },
});
