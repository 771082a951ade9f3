import { MAPS, mapSelector } from "../../arguments/map";
import { showSelector } from "../../arguments/selector";
import { command } from "../../command";
import { mapRecord, mapView } from "../../views/map";
import { referenceFinder } from "../../views/references";
import { showObjects } from "../../views/show";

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
