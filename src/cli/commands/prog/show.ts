import { listPrograms } from "../../../observe";
import { command } from "../../command";
import { showSelector } from "../shared/selector";
import { showObjects } from "../shared/show";
import { PROGRAMS, programSelector } from "./selector";
import { programView } from "./view";

export default command({
  summary: "List loaded programs",
  description: `Each program is shown with its maps, the processes that hold it, and the values of its
read-only variables named bpf_metadata_*. With -f, its pinned paths are shown too. Run counts and
times appear while the kernel collects them.`,
  example: "prog show name filter",
  args: { program: showSelector(programSelector) },
  run({ program }, context) {
    const view = programView(context.host);
    showObjects({ subject: PROGRAMS, view, list: listPrograms }, program, context);
  },
});
