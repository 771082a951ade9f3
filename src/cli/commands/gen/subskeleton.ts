import { generateSubskeleton } from "../../../gen";
import { command } from "../../command";
import { CommandError, FAILURE_STATUS } from "../../errors";
import { usesLoader } from "../../grammar/signing-options";
import { generateFrom, namedObject } from "./arguments";

export default command({
  summary: "Print a C header that finds a library's parts in a larger object",
  description: `The header is for a BPF library that is linked into an object which other code opens.
OBJECT_NAME__open takes that 'struct bpf_object', and gives the library's maps and programs and a
pointer to each of its global variables. OBJECT_NAME__destroy frees only the subskeleton.`,
  example: "gen subskeleton helpers.bpf.o name helpers",
  args: { object: namedObject },
  run({ object }, { out, options }) {
    if (usesLoader(options)) throw new CommandError("cannot use loader for subskeletons");
    out.text(generateFrom(object, generateSubskeleton, FAILURE_STATUS));
  },
});
