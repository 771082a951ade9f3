import { command } from "../../command";
import { CommandError } from "../../errors";
import { needing, word } from "../../grammar/combinators";
import { reword } from "../../reword";
import { loadSettings, objectFile } from "./load-arguments";
import { NO_PROGRAMS } from "./load-report";

import { loadAndPin } from "./loading";

export default command({
  summary: "Load an object, and pin its first program at PATH",
  description: `The load is all or nothing: after a failure or a signal, no pin that it made remains.
bpffs is mounted on PATH's directory if that is empty and not yet in a bpffs, unless -n is given.

When the verifier refuses a program, the end of its log is shown with the failing source line; -d
shows all of it. LIBBPF_BPF_TOKEN_PATH names a bpffs that delegates BPF to a user namespace.

With -L, a loader program loads the object, as in a light skeleton. That is a trial: nothing stays
loaded, and PATH and the keywords are ignored. -S -k KEY -i CERT signs the loader in the form that this
kernel wants, and adds CERT to the session keyring. With 'keyring {session | builtin | secondary |
platform | ID}' after OBJ, the kernel must find the key there instead.`,
  example: "prog load app.bpf.o /sys/fs/bpf/app pinmaps /sys/fs/bpf/app_maps",
  args: { file: needing(2, objectFile), path: word("PATH"), settings: loadSettings },
  run: ({ file, path, settings }, context) =>
    loadAndPin(file, settings, context, (instance, options) => {
      options.transaction.prepareFile(path);
      const [first] = instance.programs;
      if (!first)
        throw new CommandError("object file doesn't contain any bpf program", {
          notes: [NO_PROGRAMS],
        });
      reword({ message: `failed to pin program ${first.section}` }, () =>
        instance.pinProgram(first.name, path, options),
      );
    }),
});
