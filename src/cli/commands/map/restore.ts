import { restoreMap } from "../../../map";
import { command } from "../../command";
import { Progress } from "../../output/progress";
import { STDIN } from "../../output/streams";
import { mapFile, STANDARD_STREAM } from "./file-argument";
import { leadingMap } from "./selector";

export default command({
  summary: "Write the entries of a saved file into a map",
  description: `The whole file is checked first, and that the map has the same type and sizes, and room
for as many entries. Entries that only the map has stay. If the kernel refuses an entry, the error
says how many were written.`,
  args: { map: leadingMap("write"), path: mapFile },
  async run({ map: selector, path }, { out }) {
    using map = selector.openOne();
    using progress = new Progress(out, "Entries restored");
    const onProgress = progress.report;
    if (path === STANDARD_STREAM)
      await restoreMap(map, STDIN, { name: "standard input", onProgress });
    else await restoreMap(map, path, { onProgress });
    out.done();
  },
});
