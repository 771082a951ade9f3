import { TsbpfError } from "../../../base";
import { restoreMap } from "../../../map";
import { command } from "../../command";
import { asCommandError } from "../../output/failure";
import { Progress } from "../../output/progress";
import { STDIN } from "../../output/streams";
import { Interrupted } from "../../signals";
import { mapFile, STANDARD_STREAM } from "./file-argument";
import { leadingMap } from "./selector";

export default command({
  summary: "Write the entries of a saved file into a map",
  description: `The whole file is checked first, and that the map has the same type and sizes, and room
for as many entries. Entries that only the map has stay. If the kernel refuses an entry, the error
says how many were written, as it does after SIGINT or SIGTERM. SIGHUP is ignored. Entries that an LRU
map evicts are put back where there is room, and those that do not stay are an error.`,
  example: "map restore name counts file counts.map",
  args: { map: leadingMap("write", "refuse"), path: mapFile },
  async run({ map: selector, path }, { out, signals }) {
    signals.outliveHangup();
    using map = selector.openOne();
    using progress = new Progress(out, "Entries restored");
    const isStdin = path === STANDARD_STREAM;
    try {
      await restoreMap(map, isStdin ? STDIN : path, {
        name: isStdin ? "standard input" : path,
        signal: signals.arrival,
        onProgress(written, total) {
          signals.postpone();
          progress.report(written, total);
        },
      });
    } catch (error) {
      if (!(error instanceof TsbpfError && error.cause instanceof Interrupted)) throw error;
      throw new Interrupted(error.cause.signal, asCommandError(error));
    }
    out.done();
  },
});
