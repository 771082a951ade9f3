import type { Commands } from "../command";
import { syntaxOf, type Term, termsOf } from "./argument";
import { type ListedCommand, listCommands } from "./lookup";
import { OPTIONS, optionFlags } from "./options";
import { NOUNS } from "./table";

const WIDTH = 100;

/** `prog {show | list} [PROG]` */
export function synopsis({ path, spellings, command }: ListedCommand): string {
  const verb = spellings.length > 1 ? `{${spellings.join(" | ")}}` : spellings[0];
  return [...path.slice(0, -1), verb, syntaxOf(command.args)].join(" ").trim();
}

/** Each term of these commands, once. */
export function distinctTerms(commands: readonly ListedCommand[]): Term[] {
  const terms = commands.flatMap(({ command }) => termsOf(command.args));
  return terms.filter((term, index) => terms.findIndex(({ name }) => name === term.name) === index);
}

/** The usage of one noun, or of the whole tool. */
export function helpText(all: Commands, program: string, noun?: string): string {
  const commands = listCommands(all, noun);
  const lines = [
    ...(noun ? [] : [`Usage: ${program} [OPTIONS] OBJECT {COMMAND | help}`]),
    ...commands.flatMap((listed, index) => [
      wrap(`${noun && index === 0 ? "Usage:" : "      "} ${program} ${synopsis(listed)}`),
      `           ${listed.command.summary}`,
    ]),
    "",
    ...(noun ? definitions(commands) : overview(program)),
    `\nThe manual: man tsbpf${noun ? `-${noun}` : ""}`,
  ];
  return `${lines.join("\n").replace(/\n{3,}/g, "\n\n")}\n`;
}

/** The syntax, description and example of one command. */
export function commandHelpText(listed: ListedCommand, program: string): string {
  const { command, path } = listed;
  const terms = distinctTerms([listed]).map(({ name, syntax, description }) =>
    [wrap(`  ${name}${syntax ? ` := ${syntax}` : ""}`), fill(description, "      ")].join("\n"),
  );
  const parts = [
    wrap(`Usage: ${program} ${synopsis(listed)}`),
    ...`${command.summary}.\n\n${command.description ?? ""}`
      .split("\n\n")
      .map((it) => fill(it, "")),
    terms.join("\n"),
    `Example:\n  ${program} ${command.example}`,
    `The manual: man tsbpf-${path[0]}`,
  ];
  return `${parts.filter(Boolean).join("\n\n")}\n`;
}

/** A paragraph in lines that fit. */
function fill(text: string, indentation: string): string {
  const line = new RegExp(`\\S.{0,${WIDTH - indentation.length - 1}}(?= |$)|\\S+`, "g");
  return (text.replace(/\s+/g, " ").match(line) ?? []).map((it) => indentation + it).join("\n");
}

function definitions(commands: readonly ListedCommand[]): string[] {
  return distinctTerms(commands).flatMap(({ name, syntax }) =>
    syntax ? wrap(`       ${name} := ${syntax}`) : [],
  );
}

function overview(program: string): string[] {
  const row = (name: string, text: string): string => `  ${name.padEnd(22)}${text}`;
  return [
    "\nObjects:",
    ...[...NOUNS].map(([name, { summary }]) => row(name, summary)),
    "\nOptions, anywhere on the line:",
    ...OPTIONS.map((it) => row(`${optionFlags(it).join(", ")} ${it.value ?? ""}`, it.description)),
    `\n'${program} OBJECT help' lists its commands, and --help after a command explains its words.`,
  ];
}

function wrap(line: string): string {
  if (line.length <= WIDTH) return line;
  const beforeGroup = line.lastIndexOf(" [", WIDTH);
  const cut = beforeGroup > WIDTH / 2 ? beforeGroup : line.lastIndexOf(" ", WIDTH);
  if (cut < WIDTH / 2) return line;
  return `${line.slice(0, cut)}\n${wrap(`${" ".repeat(14)}${line.slice(cut)}`)}`;
}
