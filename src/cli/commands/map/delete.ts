import { systemError } from "../../../sys";
import { ENOENT } from "../../../uapi";
import { command } from "../../command";
import { reword } from "../../reword";
import { EntryParser, entryWords } from "./entry-arguments";
import { leadingMap } from "./selector";

export default command({
  summary: "Delete the entry that has a key",
  example: "map delete name counts key 1 0 0 0",
  args: { map: leadingMap("write"), words: entryWords("key DATA") },
  run({ map: selector, words }, context) {
    using map = selector.openOne();
    const key = new EntryParser(map, words, context).key(true);
    reword({ prefix: "delete failed", status: "errno" }, () => {
      if (!map.delete(key)) throw systemError("BPF_MAP_DELETE_ELEM", ENOENT);
    });
    context.out.done();
  },
});
