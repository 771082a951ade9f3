import { removeApp } from "../../../app";
import { printable } from "../../../text";
import { command } from "../../command";
import { keywords, needing } from "../../grammar/combinators";
import { notAKeyword } from "../shared/reading-arguments";
import { appDirectory, DRY_RUN } from "./arguments";
import { printPlan } from "./view";

export default command({
  summary: "Detach an application, unpin it and remove its directory",
  description: `It refuses a directory that app apply did not make. The maps' entries go with them.

It also refuses while a program that is attached elsewhere tail-calls through a program array that would be
emptied, and warns of other programs that stay loaded.`,
  example: "app remove /sys/fs/bpf/gateway",
  args: {
    directory: needing(1, appDirectory),
    settings: keywords({ dry_run: DRY_RUN }, notAKeyword),
  },
  async run({ directory, settings: { dry_run = false } }, { out, signals }) {
    const steps = await removeApp(directory, {
      dryRun: dry_run,
      signal: signals.hold(),
      onWarning: out.warn,
      onPlan: (plan) => printPlan(plan, out),
    });
    const ending = dry_run ? "dry run: this would remove" : "removed";
    out.result({ outcome: "removed", dry_run, steps }, `${ending} ${printable(directory)}\n`);
  },
});
