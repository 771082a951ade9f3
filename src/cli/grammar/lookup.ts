import type { Command, Commands } from "../command";
import { ALIASES, commandName, NOUNS, TOP } from "./table";

/** The command of words that `matchWord` gave: `["prog", "list"]` or `["version"]`. */
export function findCommand(commands: Commands, path: readonly string[]): Command {
  const command = commands[commandName(path)];
  if (!command) throw new Error(`this bundle has no command '${commandName(path)}'`);
  return command;
}

export interface ListedCommand {
  /** `["prog", "show"]` or `["version"]`. */
  readonly path: readonly string[];
  /** The last word with its aliases: `show` and `list`. */
  readonly spellings: readonly string[];
  readonly command: Command;
}

/** The commands of a noun, or without one, those that stand alone. */
export function listCommands(commands: Commands, noun?: string): ListedCommand[] {
  const { words, own = [] } = (noun && NOUNS.get(noun)) || TOP;
  return [...words, ...own].flatMap((word) => {
    if (word === "help" || word in ALIASES || (!noun && NOUNS.has(word))) return [];
    const path = noun ? [noun, word] : [word];
    const spellings = [word, ...words.filter((alias) => ALIASES[alias] === word)];
    return { path, spellings, command: findCommand(commands, path) };
  });
}
