import { listLinks } from "../../../machine";
import { command } from "../../command";
import { showSelector } from "../shared/selector";
import { showObjects } from "../shared/show";
import { chosenIds, showRecorded, withChoice } from "../shared/snapshot";
import { LINKS, linkSelector } from "./selector";
import { linkView } from "./view";

export default command({
  summary: "List links",
  description: `Each link is shown with its program, what it is attached to and the processes that
hold it, and with -f its pinned paths.`,
  example: "link show",
  args: { link: showSelector(withChoice(linkSelector)) },
  run({ link }, context) {
    showObjects({ subject: LINKS, view: linkView, list: listLinks }, link, context);
  },
  fromSnapshot({ link }, context, snapshot) {
    snapshot.requireListing("link show");
    const ids = link && chosenIds(snapshot, "link", link.choice);
    showRecorded(linkView, snapshot.listings.links, ids, context);
  },
});
