import { LineTooLongError, readLines } from "../../../file";
import { Fd } from "../../../sys";
import { command } from "../../command";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { STDIN } from "../../output/streams";
import { reword } from "../../reword";
import { runBatch } from "./run";
import { LONGEST_COMMAND } from "./script";

const batchFile: Argument<string> = {
  syntax: "file FILE",
  terms: [{ name: "FILE", description: "Commands, one a line. With -, standard input." }],
  parse(words) {
    if (words.remaining !== 2) {
      throw new CommandError(`too ${words.remaining < 2 ? "few" : "many"} parameters for batch`);
    }
    if (!words.accept("file")) throw new CommandError(`expected 'file', got: ${words.take()}`);
    return words.take();
  },
};

function* batchLines(fd: number, beforeRead: () => void): Generator<string> {
  const prefix = "reading batch file failed";
  const tooLong = { message: `${prefix}: Argument list too long`, only: LineTooLongError };
  const lines = readLines(fd, "the batch file", LONGEST_COMMAND, beforeRead);
  const next = (): IteratorResult<string> =>
    reword(tooLong, () => reword(prefix, () => lines.next()));
  for (let line = next(); !line.done; line = next()) yield line.value;
}

export default command({
  summary: "Run many commands in one process",
  description: `Each line is a command without the program's name and without options. A word that
starts with a quote runs to the next such quote, # outside quotes starts a comment, and a backslash
at the end of a line joins the next line to it. The first command that fails ends the batch.

A line runs as soon as it arrives, and its output is written before the next is read, so a script
can keep one process open. With --ndjson, each command answers with exactly one line.`,
  example: "batch file commands.txt",
  args: { path: batchFile },
  async run({ path }, context) {
    using file =
      path === "-" ? undefined : reword(`Can't open file (${path})`, () => Fd.open(path));
    await runBatch((beforeRead) => batchLines(file?.number ?? STDIN, beforeRead), context);
  },
});
