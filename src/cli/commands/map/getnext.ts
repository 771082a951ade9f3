import { viewOf } from "../../../base";
import { formReader, type Value } from "../../../btf";
import { systemError } from "../../../sys";
import { hexStrings } from "../../../text";
import { ENOENT } from "../../../uapi";
import { command } from "../../command";
import { reword } from "../../reword";
import { membersText } from "./change-view";
import { EntryParser, entryWords } from "./entry-arguments";
import { hexText } from "./entry-view";
import { leadingMap } from "./selector";
import { openView } from "./view-arguments";

export default command({
  summary: "Print the key that follows a key, or the first key",
  example: "map getnext name counts key 1 0 0 0",
  args: { map: leadingMap("read"), words: entryWords("[key DATA]") },
  run({ map: selector, words }, context) {
    using map = selector.openOne();
    const parser = new EntryParser(map, words, context);
    const key = words.remaining > 0 ? parser.key(true) : undefined;

    const next = reword({ prefix: "can't get next key", status: "errno" }, () => {
      const found = map.nextKey(key);
      if (!found) throw systemError("BPF_MAP_GET_NEXT_KEY", ENOENT);
      return found;
    });
    if (context.options.human) {
      const { key: form } = openView(map, parser.settings, context).forms;
      const read = (bytes?: Uint8Array): Value | null =>
        form && bytes ? formReader(form)(viewOf(bytes), 0) : null;
      context.out.result(
        { key: read(key), next_key: read(next) },
        `${membersText(read(next) ?? undefined)}\n`,
      );
      return;
    }
    context.out.result(
      { key: key ? hexStrings(key) : null, next_key: hexStrings(next) },
      `key:${key ? `\n${hexText(key)}` : " None"}\nnext key:\n${hexText(next)}\n`,
    );
  },
});
