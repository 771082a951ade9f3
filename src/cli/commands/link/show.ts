import { LINKS, linkSelector } from "../../arguments/link";
import { showSelector } from "../../arguments/selector";
import { command } from "../../command";
import { linkRecord, linkView } from "../../views/link";
import { referenceFinder } from "../../views/references";
import { showObjects } from "../../views/show";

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
