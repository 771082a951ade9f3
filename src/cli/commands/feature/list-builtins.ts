import { builtinNames } from "../../../features";
import { command } from "../../command";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";

const GROUPS = builtinNames();

const group: Argument<readonly string[]> = {
  syntax: "GROUP",
  terms: [
    {
      name: "GROUP",
      syntax: `{${Object.keys(GROUPS).join(" | ")}}`,
      description: "The kind of names to list.",
    },
  ],
  parse(words) {
    const match = Object.entries(GROUPS).find(([name]) => words.accept(name));
    if (match) return match[1];
    throw new CommandError(
      `expected 'prog_types', 'map_types', 'attach_types', 'link_types' or 'helpers', got: ${words.take()}`,
    );
  },
};

export default command({
  summary: "List the names of types and helpers that tsbpf knows",
  description: "The names come in the order of their numbers. The kernel is not asked.",
  example: "feature list_builtins map_types",
  args: { names: group },
  run({ names }, { out }) {
    out.beginList();
    for (const name of names) out.result(name, `${name}\n`);
    out.endList();
  },
});
