import { command } from "../../command";
import { referenceFinder } from "../shared/references";
import { showSelector } from "../shared/selector";
import { showObjects } from "../shared/show";
import { LINKS, linkSelector } from "./selector";
import { linkRecord, linkView } from "./view";

export default command({
  summary: "List links",
  description: `Each link is shown with its program, what it is attached to and the processes that
hold it, and with -f its pinned paths.`,
  args: { link: showSelector(linkSelector) },
  run({ link }, context) {
    const references = referenceFinder("link", context);
    showObjects(context.out, LINKS, link, linkView, (handle) =>
      linkRecord(handle, references, context.host),
    );
  },
});
