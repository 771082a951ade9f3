import { command } from "../../command";
import { referenceFinder } from "../shared/references";
import { showSelector } from "../shared/selector";
import { showObjects } from "../shared/show";
import { PROGRAMS, programSelector } from "./selector";
import { programRecord, programView } from "./view";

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
