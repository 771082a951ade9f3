import { deleteElement } from "../../../sys/map-elements";
import { command } from "../../command";
import { EntryParser, entryWords } from "./entry-arguments";
import { elementCall } from "./entry-commands";
import { leadingMap } from "./selector";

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
