import type { Context } from "./context";
import { CommandError, UsageError } from "./errors";
import { parseArguments } from "./grammar/command";
import { loadCommand, matchWord, NOUNS, TOP } from "./grammar/table";
import { Words } from "./grammar/words";

/** Runs the command that a line's words spell, with the options already taken out. */
export async function dispatch(line: readonly string[], context: Context): Promise<void> {
  const words = new Words(line);
  const nextWord = (): string | undefined => (words.remaining > 0 ? words.take() : undefined);
  const first = matchWord(TOP, nextWord());
  const verbs = first === undefined ? undefined : NOUNS.get(first);
  const noun = verbs && first;
  const verb = verbs ? matchWord(verbs, nextWord()) : first;
  if (verb === "help") return printHelp(context, noun);

  try {
    if (verb === undefined) throw new UsageError();
    const path = noun ? [noun, verb] : [verb];
    const command = loadCommand(...path);
    if (!command) throw new CommandError(`this version of tsbpf has no '${path.join(" ")}'`);
    await command.run(parseArguments(command.args, words), context);
  } catch (error) {
    if (error instanceof UsageError) error.usage ??= () => printHelp(context, noun);
    throw error;
  }
}

/** Help goes to standard error, and is `null` under JSON, as in bpftool. */
export function printHelp({ out, programName }: Context, noun?: string): void {
  const { helpText } = require("./grammar/help") as typeof import("./grammar/help");
  if (out.json) out.done();
  else out.stderr(helpText(programName, noun));
}
