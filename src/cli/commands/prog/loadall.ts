import { pinFileName } from "../../../host/bpffs/pin-transaction";
import { command } from "../../command";
import { summarized } from "../../errors";
import { needing, word } from "../../grammar/combinators";
import { loadSettings, objectFile } from "./load-arguments";
import { loadAndPin } from "./loading";

export default command({
  summary: "Load an object, and pin each program by name in the directory PATH",
  description: "PATH is created if its parent exists. In all else this is prog load.",
  args: { file: needing(2, objectFile), path: word("PATH"), settings: loadSettings },
  run: ({ file, path, settings }, context) =>
    loadAndPin(file, settings, context, ({ programs }, pins, pinProgram) => {
      pins.prepareDirectory(path);
      for (const loaded of programs) {
        summarized("failed to pin all programs", () =>
          pinProgram(loaded, `${path}/${pinFileName(loaded.spec.name)}`),
        );
      }
    }),
});
