// The first bundle of every run. It reads the options, and runs the smallest bundle that has the
// line's command, so that a short run does not pay for reading all of the tool.

import type { Commands } from "../command";
import { type CommandLine, parseCommandLine } from "../grammar/command-line";
import { usesLoader } from "../grammar/signing-options";
import { commandName, matchCommand } from "../grammar/table";
import type { main } from "../main";
import BUNDLES from "./bundles.json";

/** Holds every command: `batch`, `help`, `--from` and `-L` need that, and it serves those that have no bundle of their own. */
const WHOLE_TOOL = "all";

interface Bundle {
  readonly commands: Commands;
  readonly main: typeof main;
}

export function start(load: (name: string) => unknown): void {
  const commandLine = parseCommandLine(process.argv.slice(2));
  const bundle = load(bundleFor(commandLine)) as Bundle;
  bundle.main(commandLine, bundle.commands, () => (load(WHOLE_TOOL) as Bundle).commands);
}

function bundleFor({ options, words }: CommandLine): string {
  if (options.from !== undefined || usesLoader(options)) return WHOLE_TOOL;
  const path = options.version ? ["version"] : (matchCommand(words) ?? []);
  return [commandName(path), path[0] ?? ""].find((name) => BUNDLES.includes(name)) ?? WHOLE_TOOL;
}
