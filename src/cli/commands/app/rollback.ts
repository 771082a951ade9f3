import { rollbackApp } from "../../../app";
import { printable } from "../../../text";
import { command } from "../../command";
import { keywords, needing } from "../../grammar/combinators";
import { notAKeyword } from "../shared/reading-arguments";
import { appDirectory, DISCARD, DRY_RUN } from "./arguments";
import { printPlan } from "./view";

export default command({
  summary: "Return an application to its previous version, and keep its state",
  description: `The previous version comes back with its settings and attachments, from what DIR keeps. The
present state is carried back as in an upgrade, so a member that only the newer version has needs discard. A second
rollback returns to the newer version.`,
  example: "app rollback /sys/fs/bpf/gateway discard last_seen",
  args: {
    directory: needing(1, appDirectory),
    settings: keywords({ discard: DISCARD, dry_run: DRY_RUN }, notAKeyword),
  },
  async run({ directory, settings: { discard, dry_run = false } }, { out, signals, options }) {
    const { steps } = await rollbackApp(directory, {
      discard,
      dryRun: dry_run,
      mountTracefs: !options.nomount,
      signal: signals.hold(),
      onWarning: out.warn,
      onPlan: (plan) => printPlan(plan, out),
    });
    const ending = dry_run ? "dry run: this would roll back" : "rolled back";
    out.result({ outcome: "rolled_back", dry_run, steps }, `${ending} ${printable(directory)}\n`);
  },
});
