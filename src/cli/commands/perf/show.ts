import { listPerfAttachments } from "../../../link";
import { command } from "../../command";
import { reword } from "../../reword";
import { perfView } from "./view";

export default command({
  summary: "List the probes and tracepoints that processes hold open with a program attached",
  description: `An attachment that only a pinned link keeps has no process, and is listed by link show.`,
  example: "perf show",
  args: {},
  run(_, { out }) {
    out.list(perfView, reword("perf_query_support", listPerfAttachments));
  },
  fromSnapshot(_, { out }, snapshot) {
    snapshot.requireListing("perf show");
    out.list(perfView, snapshot.listings.perf);
  },
});
