import { command } from "../../command";
import { needing, word } from "../../grammar/combinators";
import { reword } from "../../reword";
import { loadSettings, objectFile } from "./load-arguments";
import { loadAndPin } from "./loading";

export default command({
  summary: "Load an object, and pin each program by name in the directory PATH",
  description: "PATH is created if its parent exists. In all else this is prog load.",
  example: "prog loadall app.bpf.o /sys/fs/bpf/app pinmaps /sys/fs/bpf/app_maps autoattach",
  args: { file: needing(2, objectFile), path: word("PATH"), settings: loadSettings },
  run({ file, path, settings }, context) {
    if (context.options.useLoader) context.out.warn("loadall ignores -L; 'prog load' takes it");
    return loadAndPin(file, settings, context, (instance, options) => {
      options.transaction.prepareDirectory(path);
      reword({ message: "failed to pin all programs" }, () => instance.pinPrograms(path, options));
    });
  },
});
