import { Command } from "commander";
import { OPTIONS, type Options, optionFlags } from "./options";

export interface CommandLine {
  readonly options: Options;
  readonly words: string[];
  /** The first argument that looks like an option and is none, or that lacks its value. */
  readonly unrecognized: string | undefined;
}

/** Reads options in every form that getopt does: clustered, abbreviated, with values, up to `--`. */
export function parseCommandLine(argv: readonly string[]): CommandLine {
  const parser = new Command()
    .helpOption(false)
    .exitOverride()
    .configureOutput({ outputError() {} });
  for (const option of OPTIONS) {
    const flags = optionFlags(option).join(", ");
    if (option.value) parser.option(`${flags} <value>`);
    else parser.option(flags, "", false);
  }
  const end = argv.includes("--") ? argv.indexOf("--") : argv.length;
  const args = argv.map((arg, index) => (index < end ? expandAbbreviation(arg) : arg));
  try {
    const { operands, unknown } = parser.parseOptions(args);
    // commander lets negative numbers through. To getopt they are options; only JSON has them.
    const negative = args
      .slice(0, end)
      .find((arg, i) => /^-\.?\d/.test(arg) && args[i - 1] !== "json");
    // commander drops the `--`, and `trace` must know where its COMMAND starts.
    if (operands[0] === "trace" && end < argv.length && operands.length >= argv.length - end)
      operands.splice(operands.length - (argv.length - end - 1), 0, "--");
    return { options: parser.opts(), words: operands, unrecognized: unknown[0] ?? negative };
  } catch {
    return { options: parser.opts(), words: [], unrecognized: argv.at(-1) };
  }
}

/** getopt accepts any unique prefix of one of bpftool's long options: `--js`. */
function expandAbbreviation(arg: string): string {
  if (!arg.startsWith("--")) return arg;
  const [typed = ""] = arg.slice(2).split("=");
  const [match, ...others] = OPTIONS.filter(({ short, long }) => short && long?.startsWith(typed));
  return match && others.length === 0 ? `--${match.long}${arg.slice(2 + typed.length)}` : arg;
}
