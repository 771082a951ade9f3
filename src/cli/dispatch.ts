import type { Context } from "./command";

import { CommandError, UsageError } from "./errors";
import { type Arguments, type Parsed, parseArguments } from "./grammar/argument";
import { commandHelpText, helpText } from "./grammar/help";
import { findCommand, listCommands } from "./grammar/lookup";
import { nearestKeyword, nearestOption } from "./grammar/nearest";
import { usesLoader } from "./grammar/signing-options";
import { matchWord, NOUNS, TOP } from "./grammar/table";
import { Words } from "./grammar/words";

/** Runs the command that a line's words spell, with the options already taken out. */
export async function dispatch(line: readonly string[], context: Context): Promise<void> {
  const words = new Words(line, context.out);
  const nextWord = (): string | undefined => (words.remaining > 0 ? words.take() : undefined);
  const first = matchWord(TOP, nextWord());
  const verbs = first === undefined ? undefined : NOUNS.get(first);
  const noun = verbs && first;
  const verb = verbs ? matchWord(verbs, nextWord()) : first;
  const isOwn = TOP.own?.includes(first ?? "") || verbs?.own?.includes(verb ?? "");
  if (isOwn) context.out.leaveBpftool();
  if (verb === "help") return printHelp(context, noun);

  let parsed: Parsed<Arguments> | undefined;
  try {
    if (verb === undefined) throw new UsageError();
    const path = noun ? [noun, verb] : [verb];
    const found = findCommand(context.commands, path);
    const { options } = context;
    const command =
      options.from === undefined
        ? (usesLoader(options) && found.withLoader) || found
        : found.withSnapshot;
    if (!command) throw notFromSnapshot(path, context);
    parsed = parseArguments(command.args, words);
    if (words.remaining > 0) {
      context.out.warn(
        `the command takes no more words, so '${words.takeRest().join(" ")}' is ignored`,
      );
    }
    await command.run(parsed, context);
  } catch (error) {
    if (error instanceof UsageError) error.usage ??= () => printHelp(context, noun);
    if (error instanceof CommandError && !parsed)
      error.nearestWord = () => nearestKeyword(context.everyCommand(), line);
    throw error;
  }
}

function notFromSnapshot(path: readonly string[], { everyCommand }: Context): CommandError {
  const able = Object.entries(everyCommand()).flatMap(([name, it]) =>
    it.fromSnapshot ? name : [],
  );
  return new CommandError(`'${path.join(" ")}' can't be used with --from`, {
    notes: [`a snapshot changes nothing, and answers only: ${able.join(", ")}`],
  });
}

/** What `--help` prints: about the command that the words name, or their noun, or the whole tool. */
export function printHelpFor([typedFirst, typedVerb]: readonly string[], context: Context): void {
  const { out, everyCommand, programName } = context;
  const first = typedFirst === undefined ? undefined : matchWord(TOP, typedFirst);
  const verbs = first === undefined ? undefined : NOUNS.get(first);
  const noun = verbs && first;
  const verb = verbs ? typedVerb && matchWord(verbs, typedVerb) : first;
  const listed = listCommands(everyCommand(), noun).find((it) => it.spellings.includes(verb ?? ""));
  if (listed && !out.json) out.stderr(commandHelpText(listed, programName));
  else printHelp(context, noun);
}

/** The error for something that looks like an option and is none. */
export function unrecognizedOption(typed: string, context: Context): UsageError {
  const error = new UsageError(`unrecognized option '${typed}'`);
  error.usage = () => printHelp(context);
  error.nearestWord = () => nearestOption(typed);
  return error;
}

/** Help goes to standard error, and is `null` under JSON, as in bpftool. */
export function printHelp({ out, everyCommand, programName }: Context, noun?: string): void {
  if (out.json) out.done();
  else out.stderr(helpText(everyCommand(), programName, noun));
}
