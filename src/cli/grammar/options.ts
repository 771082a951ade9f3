import { Command } from "commander";

export interface Options {
  readonly json: boolean;
  readonly pretty: boolean;
  readonly ndjson: boolean;
  readonly table: boolean;
  readonly debug: boolean;
  readonly bpffs: boolean;
  readonly mapcompat: boolean;
  readonly nomount: boolean;
  readonly useLoader: boolean;
  readonly sign: boolean;
  readonly help: boolean;
  readonly version: boolean;
  readonly baseBtf?: string;
}

export interface OptionSpec {
  readonly short?: string;
  readonly long?: string;
  /** What its value is called, if it takes one. */
  readonly value?: string;
  readonly description: string;
}

/** Those without a short form are tsbpf's own. */
export const OPTIONS: readonly OptionSpec[] = [
  { short: "j", long: "json", description: "Print JSON, errors included." },
  { short: "p", long: "pretty", description: "Print indented JSON." },
  { long: "ndjson", description: "Print a listing as one JSON record a line." },
  { long: "table", description: "Print a listing as aligned columns." },
  { short: "d", long: "debug", description: "Print the verifier's whole log, even on success." },
  { short: "f", long: "bpffs", description: "Show the paths where objects are pinned." },
  { short: "m", long: "mapcompat", description: "Ignore unknown fields in map definitions." },
  { short: "n", long: "nomount", description: "Never mount bpffs or tracefs." },
  { short: "B", long: "base-btf", value: "FILE", description: "Read split BTF on top of FILE." },
  { short: "L", long: "use-loader", description: "Light skeletons: not supported." },
  { short: "S", long: "sign", description: "Signing: not supported." },
  { short: "k", value: "KEY", description: "The key for signing: not supported." },
  { short: "i", value: "CERT", description: "The certificate for signing: not supported." },
  { short: "V", long: "version", description: "Print the version." },
  { short: "h", long: "help", description: "Print the usage." },
];

export function optionFlags({ short, long }: OptionSpec): string[] {
  return [...(short ? [`-${short}`] : []), ...(long ? [`--${long}`] : [])];
}

export interface CommandLine {
  readonly options: Options;
  readonly words: string[];
  /** The first argument that looks like an option and is none, or that lacks its value. */
  readonly unrecognized: string | undefined;
}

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
