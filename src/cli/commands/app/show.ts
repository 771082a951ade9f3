import { describeApp } from "../../../app";
import { command } from "../../command";
import { needing, noMoreWords } from "../../grammar/combinators";
import { appDirectory } from "./arguments";
import { appText, PART_COLUMNS, partsOf } from "./view";

export default command({
  summary: "List an application's programs, attachments and maps, and what is amiss",
  description:
    "It waits for an app apply that is under way. The exit status is 0 even if something is amiss.",
  example: "app show /sys/fs/bpf/gateway",
  args: { directory: needing(1, appDirectory), end: noMoreWords },
  async run({ directory }, { out }) {
    const app = await describeApp(directory, { onWarning: out.warn });
    if (out.format === "table") out.table(PART_COLUMNS, partsOf(app));
    else out.result(app, appText(app));
  },
});
