import { command } from "../../command";
import { needing, word } from "../../grammar/combinators";
import { usesLoader } from "../../grammar/signing-options";
import { reword } from "../../reword";
import { loadSettings, objectFile } from "./load-arguments";
import { loadAndPin } from "./loading";

export default command({
  summary: "Load an object, and pin each program by name in the directory PATH",
  description: "PATH is created if its parent exists. In all else this is prog load.",
  example: "prog loadall app.bpf.o /sys/fs/bpf/app pinmaps /sys/fs/bpf/app_maps autoattach",
  args: { file: needing(2, objectFile), path: word("PATH"), settings: loadSettings },
  run({ file, path, settings }, context) {
    if (usesLoader(context.options))
      context.out.warn(
        "loadall ignores -L and -S, and loads the programs unsigned; 'prog load' takes them",
      );
    return loadAndPin(file, settings, context, (instance, options) => {
      options.transaction.prepareDirectory(path);
      reword({ message: "failed to pin all programs" }, () => instance.pinPrograms(path, options));
    });
  },
});
