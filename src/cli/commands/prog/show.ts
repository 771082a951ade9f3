import { groupBy } from "../../../base";
import { listPrograms } from "../../../machine";
import { programMetadata } from "../../../program";
import { command } from "../../command";
import { showSelector } from "../shared/selector";
import { showObjects } from "../shared/show";
import { chosenIds, showRecorded, withChoice } from "../shared/snapshot";
import { PROGRAMS, programSelector } from "./selector";
import { programView } from "./view";

export default command({
  summary: "List loaded programs",
  description: `Each program is shown with its maps, the processes that hold it, and the values of its
read-only variables named bpf_metadata_*. With -f, its pinned paths are shown too. Run counts and
times appear while the kernel collects them.`,
  example: "prog show name filter",
  args: { program: showSelector(withChoice(programSelector)) },
  run({ program }, context) {
    const view = programView(
      ({ metadata, map_ids = [] }) => metadata && programMetadata(map_ids, context.host),
    );
    showObjects({ subject: PROGRAMS, view, list: listPrograms }, program, context);
  },
  fromSnapshot({ program }, context, snapshot) {
    const { programs, metadata } = snapshot.listings;
    const variables = groupBy(metadata, ({ programId }) => programId);
    const view = programView(({ id }) =>
      variables.get(id)?.map(({ name, btfId, type, bytes }) => ({
        name,
        btf: snapshot.btf(btfId),
        type,
        bytes: Buffer.from(bytes, "hex"),
      })),
    );
    const ids = program && chosenIds(snapshot, "program", program.choice);
    showRecorded(view, programs, ids, context);
  },
});
