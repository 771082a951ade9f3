import { applyApp } from "../../../app";
import { LoadError } from "../../../object";
import { Resources } from "../../../sys";
import { printable } from "../../../text";
import { command } from "../../command";
import { needing } from "../../grammar/combinators";
import { reword } from "../../reword";
import { objectFile } from "../prog/load-arguments";
import { loadFailure } from "../prog/load-report";
import { prepareLoad } from "../prog/loading";
import { appDirectory, applySettings, openAttachment } from "./arguments";
import { printPlan } from "./view";

const ENDINGS = {
  installed: ["installed", "install"],
  upgraded: ["upgraded", "upgrade"],
  adjusted: ["adjusted", "adjust"],
};

export default command({
  summary: "Install an application in DIR, or upgrade the one that runs there and keep its state",
  description: `The first time, it pins the programs, maps and links in DIR/progs, DIR/maps and DIR/links, and
attaches each program to its TARGETs or where its section name says. With the same object and words it changes
nothing, or mends what is missing.

With a new object it prints a plan and carries it out. A map with the same definition and layout is kept,
and any other is converted by member name. Program arrays are new, and filled first. Variables keep their
values unless set names them. The words of set and resize are remembered until unset. Links are updated in place where the kernel can. Without any attach, the present
attachments stay; with some, they are the whole list. A change that would discard state is refused unless
discard allows it.

After a failure or a signal the old version runs. After SIGKILL, the next app apply completes the job.`,
  example: "app apply gateway.bpf.o /sys/fs/bpf/gateway attach ingress dev eth0",
  args: { file: needing(2, objectFile), directory: appDirectory, settings: applySettings },
  async run({ file, directory, settings }, context) {
    const { out, signals, options } = context;
    using borrowed = new Resources();
    const { object, options: loading } = prepareLoad(
      file,
      { ...settings, dev: undefined },
      context,
      borrowed,
    );
    const dryRun = settings.dry_run ?? false;
    const { outcome, steps } = await reword({ ...loadFailure(context), only: LoadError }, () =>
      applyApp(object, directory, {
        ...loading,
        attach: settings.attach.map((it) => openAttachment(it, object, directory, borrowed)),
        discard: settings.discard,
        unset: settings.unset,
        dryRun,
        mountTracefs: !options.nomount,
        signal: signals.hold(),
        onPlan: (plan) => printPlan(plan, out),
      }),
    );
    const place = printable(directory);
    const [did, would] = outcome === "unchanged" ? [] : ENDINGS[outcome];
    const ending = dryRun ? `dry run: this would ${would} ${place}` : `${did} ${place}`;
    out.result(
      { outcome, dry_run: dryRun, steps },
      `${did ? ending : `${place} is up to date; nothing changed`}\n`,
    );
  },
});
