import { PROGRAMS, programSelector } from "../../arguments/program";
import { showSelector } from "../../arguments/selector";
import { command } from "../../command";
import { programRecord, programView } from "../../views/program";
import { referenceFinder } from "../../views/references";
import { showObjects } from "../../views/show";

export default command({
  summary: "List loaded programs",
  description: `Each program is shown with its maps, the processes that hold it, and the values of its
read-only variables named bpf_metadata_*. With -f, its pinned paths are shown too. Run counts and
times appear while the kernel collects them.`,
  args: { program: showSelector(programSelector) },
  run({ program }, context) {
    const references = referenceFinder("prog", context);
    showObjects(context.out, PROGRAMS, program, programView, (handle) =>
      programRecord(handle, references, context),
    );
  },
});
