import { command } from "../../command";
import { needing, noMoreWords } from "../../grammar/combinators";
import { reword } from "../../reword";
import { mapSelector } from "./selector";

export default command({
  summary: "Make a map read-only for user space",
  description: `It cannot be undone. BPF programs can still write the map, unless it was created with
BPF_F_RDONLY_PROG.`,
  example: "map freeze name settings",
  args: { map: needing(2, mapSelector("write")), end: noMoreWords },
  run({ map: selector }, { out }) {
    using map = selector.openOne();
    reword({ prefix: "failed to freeze map", status: "errno" }, () => map.freeze());
    out.done();
  },
});
