import { existsSync, statSync } from "node:fs";
import { requireSaveable, saveMap } from "../../../map";
import { terminalSize } from "../../../sys";
import { command } from "../../command";
import { CommandError } from "../../errors";
import { Progress } from "../../output/progress";
import { STDOUT } from "../../output/streams";
import { notAKeyword, WHERE } from "../shared/reading-arguments";
import { mapFile, STANDARD_STREAM } from "./file-argument";
import { leadingMap } from "./selector";
import { keywordsWithReading, viewOptions } from "./view-arguments";

export default command({
  summary: "Write a map's entries to a file",
  description: `The file has the map's types, is checksummed, and appears whole or not at all. Maps that hold programs, maps,
sockets or other fds cannot be saved.`,
  example: "map save name counts file counts.map",
  args: {
    map: leadingMap("read"),
    path: mapFile,
    settings: keywordsWithReading({ where: WHERE }, notAKeyword),
  },
  async run({ map: selector, path, settings }, { out, signals }) {
    using map = selector.openOne();
    requireSaveable(map);
    const options = { ...viewOptions(settings), where: settings.where, onWarning: out.warn };
    using progress = new Progress(out, "Entries saved");
    if (path === STANDARD_STREAM) {
      if (out.json) throw new CommandError("a saved map and JSON cannot share standard output");
      if (terminalSize(STDOUT))
        throw new CommandError("a saved map is binary; redirect it to a file");
      await saveMap(map, (bytes) => out.stdout.bytes(bytes), {
        ...options,
        onProgress: progress.report,
      });
      return;
    }
    // A pipe may block for ever, and leaves nothing to tidy up.
    if (!existsSync(path) || statSync(path).isFile()) signals.hold();
    await saveMap(map, path, {
      ...options,
      async onProgress(saved) {
        progress.report(saved);
        await signals.check();
      },
    });
    out.done();
  },
});
