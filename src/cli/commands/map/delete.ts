import { deleteElement } from "../../../sys/map-elements";
import { EntryParser, entryWords } from "../../arguments/entry";
import { leadingMap } from "../../arguments/map";
import { command } from "../../command";
import { elementCall } from "../../map-entries";

export default command({
  summary: "Delete the entry that has a key",
  args: { map: leadingMap("write"), words: entryWords("key DATA") },
  run({ map: selector, words }, context) {
    using map = selector.openOne();
    const key = new EntryParser(map, words, context).key(true);
    elementCall("delete failed", () => deleteElement(map.fd, key));
    context.out.done();
  },
});
