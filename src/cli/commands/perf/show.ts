import { perfAttachments, requirePerfQueries } from "../../../link/trace/perf-query";
import { command } from "../../command";
import { attempt } from "../../errors";
import { perfRecord, perfView } from "./view";

export default command({
  summary: "List the probes and tracepoints that processes hold open with a program attached",
  description: `An attachment that only a pinned link keeps has no process, and is listed by link show.`,
  args: {},
  run(_, { out }) {
    attempt("perf_query_support", requirePerfQueries);
    out.list(perfView, Array.from(perfAttachments(), perfRecord));
  },
});
