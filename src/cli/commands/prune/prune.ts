import { freedMemory, planPrune, prunePins, sizeText } from "../../../machine";
import { printable } from "../../../text";
import { command } from "../../command";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { flag, keywords, ownKeyword } from "../../grammar/combinators";
import { reword } from "../../reword";
import { liveMachine, warnOfUnseen } from "../shared/machine";
import { sizedList } from "../shared/why";

const settings = keywords(
  {
    yes: ownKeyword(flag, "Carry the plan out. It needs DIR."),
    dry_run: ownKeyword(flag, "Only print the plan, as without yes."),
  },
  (unexpected) => `expected 'yes', got: '${unexpected}'?`,
);

const directory: Argument<string | undefined> = {
  syntax: "[DIR]",
  terms: [{ name: "DIR", description: "Only the pins below this directory of a bpffs." }],
  parse: (words) =>
    ["yes", "dry_run", undefined].includes(words.peek()) ? undefined : words.take(),
};

export default command({
  summary: "Plan or carry out the removal of what nothing can reach",
  description: `It lists the pins of links, then those of programs, then those of maps, and the memory that
would be freed. A pin may be waiting for an agent that restarts, so nothing is removed without yes and a DIR.
What may have a holder that cannot be seen stays, and so does an application of app apply.`,
  example: "prune",
  args: { directory, settings },
  run({ directory, settings: { yes, dry_run } }, { out, signals }) {
    if (yes && directory === undefined)
      throw new CommandError(
        "'yes' needs a DIR, since a pin may be waiting for an agent that restarts",
      );
    const dryRun = !yes || dry_run;
    const say = (line: string): void => {
      if (!out.json) out.text(`${printable(line)}\n`);
    };
    const everywhere = (machine = liveMachine()) => ({
      ...planPrune(machine),
      unseen: machine.unseen,
    });
    signals.postpone();
    const plan =
      directory === undefined
        ? everywhere()
        : reword({}, () => prunePins(directory, { dryRun, onStep: ({ text }) => say(text) }));

    const { frees, kept } = plan;
    const steps = plan.steps.map(({ action, text }) => ({ action, text }));
    const { memory, estimated } = freedMemory(frees);
    if (dryRun) for (const { text } of steps) say(text);
    for (const { path, reason } of kept) say(`keep ${path}: ${reason}`);
    const freed = `${sizeText(memory, estimated)}${frees.length > 0 ? `: ${sizedList(frees)}` : ""}`;
    if (steps.length === 0) say("Nothing to remove");
    else
      say(
        dryRun ? `Nothing was changed. With DIR and 'yes' this frees ${freed}` : `Freed ${freed}`,
      );
    if (out.json) out.item({ pruned: !dryRun, steps, kept, frees, bytes_freed: memory, estimated });
    warnOfUnseen(plan, out);
  },
});
