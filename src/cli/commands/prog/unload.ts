import {
  freedMemory,
  sizeText,
  UnloadRefusedError,
  type UnloadStep,
  unloadProgram,
} from "../../../machine";
import { printable } from "../../../text";
import { command } from "../../command";
import { CommandError } from "../../errors";
import { flag, keywords, needing, ownKeyword } from "../../grammar/combinators";
import { reword, type Wording } from "../../reword";
import { warnOfUnseen } from "../shared/machine";
import { objectText, sizedList } from "../shared/why";
import { programSelector } from "./selector";

export default command({
  summary: "Release all that holds a program, and wait until it is gone",
  description: `It detaches the program in every namespace, takes it out of program arrays, and then removes
its pins and those of its links. The pins of maps stay.

PROG must match exactly one program. Nothing is changed if a process holds the program, if another
program needs it or may need it, or if no holder can be seen; each reason is named.`,
  example: "prog unload name filter dry_run",
  args: {
    program: needing(2, programSelector),
    settings: keywords(
      { dry_run: ownKeyword(flag, "Print the steps, and change nothing.") },
      (unexpected) => `expected 'dry_run', got: '${unexpected}'?`,
    ),
  },
  async run({ program, settings: { dry_run: dryRun } }, { out, signals }) {
    const ids = program.readEach((it) => it.info().id);
    const [id = 0] = ids;
    if (ids.length > 1) {
      throw new CommandError("several programs match this handle", {
        notes: [`unload takes one; their ids are ${ids.join(", ")}`],
      });
    }
    const say = (line: string): void => {
      if (!out.json) out.text(`${printable(line)}\n`);
    };
    const onStep = ({ text }: UnloadStep): void => say(text);
    const refused: Wording = {
      only: UnloadRefusedError,
      message: `can't unload program ${id}; nothing was changed`,
      notes: ({ error }) => (error as UnloadRefusedError).obstacles,
    };
    // A program must not be left half released.
    signals.hold();
    // `-j` has no notes, so there the error itself gives the reasons.
    const plan = await reword(out.format === "json" ? {} : refused, () =>
      unloadProgram(id, { dryRun, onStep }),
    );

    const { name, steps, frees, stays } = plan;
    const { memory, estimated } = freedMemory(frees);
    if (dryRun) steps.forEach(onStep);
    const subject = objectText({ kind: "program", id, name });
    say(
      `${dryRun ? `Nothing was changed. ${subject} would go` : `${subject} is gone`}, and with it ${sizeText(memory, estimated)}: ${sizedList(frees)}`,
    );
    if (stays.length > 0) say(`Others keep ${sizedList(stays)}`);
    if (out.json) {
      const done = steps.map(({ action, text }) => ({ action, text }));
      out.item({
        id,
        name,
        unloaded: !dryRun,
        steps: done,
        frees,
        bytes_freed: memory,
        estimated,
        stays,
      });
    }
    warnOfUnseen(plan, out);
  },
});
