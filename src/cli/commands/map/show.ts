import { listMaps } from "../../../machine";
import { command } from "../../command";
import { showSelector } from "../shared/selector";
import { showObjects } from "../shared/show";
import { chosenIds, showRecorded, withChoice } from "../shared/snapshot";
import { MAPS, mapSelector } from "./selector";
import { mapView } from "./view";

export default command({
  summary: "List maps",
  description: "Each map is shown with the processes that hold it, and with -f its pinned paths.",
  example: "map show name counts",
  args: { map: showSelector(withChoice(mapSelector("read"))) },
  run({ map }, context) {
    showObjects({ subject: MAPS, view: mapView, list: listMaps }, map, context);
  },
  fromSnapshot({ map }, context, snapshot) {
    const ids = map && chosenIds(snapshot, "map", map.choice);
    showRecorded(mapView, snapshot.listings.maps, ids, context);
  },
});
