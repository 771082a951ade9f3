import { command } from "../../command";
import { referenceFinder } from "../shared/references";
import { showSelector } from "../shared/selector";
import { showObjects } from "../shared/show";
import { MAPS, mapSelector } from "./selector";
import { mapRecord, mapView } from "./view";

export default command({
  summary: "List maps",
  description: "Each map is shown with the processes that hold it, and with -f its pinned paths.",
  args: { map: showSelector(mapSelector("read")) },
  run({ map }, context) {
    const references = referenceFinder("map", context);
    showObjects(context.out, MAPS, map, mapView, (handle) =>
      mapRecord(handle, references, context.host),
    );
  },
});
