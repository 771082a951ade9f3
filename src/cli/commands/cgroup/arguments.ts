import { CGROUP_HOOKS, Cgroup, cgroupHook } from "../../../link";
import { bpf_attach_type_names } from "../../../uapi";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { guarded, word } from "../../grammar/combinators";
import { abbreviates } from "../../grammar/words";
import { reword } from "../../reword";

export const cgroupPath: Argument<string> = word(
  "CGROUP",
  "A directory of the cgroup v2 hierarchy.",
);

export function openCgroup(path: string): Cgroup {
  return reword({ message: `can't open cgroup ${path}` }, () => Cgroup.open(path));
}

/** The first argument of `cgroup attach` and `cgroup detach`, which counts the words of all. */
export function cgroupToChange(verb: string): Argument<string> {
  return guarded(cgroupPath, (words) => {
    if (words.remaining < 4) throw new CommandError(`too few parameters for cgroup ${verb}`);
  });
}

const ALIASES = CGROUP_HOOKS.flatMap(({ alias }) => alias ?? []);

export const cgroupAttachType: Argument<string> = {
  syntax: "ATTACH_TYPE",
  terms: [
    {
      name: "ATTACH_TYPE",
      syntax: `{${CGROUP_HOOKS.map(({ name }) => name).join(" | ")}}`,
      description: `When the program runs. The older names work too: ${ALIASES.join(", ")}.`,
    },
  ],
  parse(words) {
    const typed = words.take();
    if (bpf_attach_type_names.includes(typed)) return typed;
    // A type that has an older name can be abbreviated only under that name.
    const abbreviated = bpf_attach_type_names.find((name, type) =>
      abbreviates(typed, cgroupHook(type)?.alias ?? name),
    );
    if (abbreviated === undefined) throw new CommandError("invalid attach type");
    return abbreviated;
  },
};

export const effectiveFlag: Argument<boolean> = {
  syntax: "[effective]",
  terms: [
    {
      name: "effective",
      description: "List the programs that run in a cgroup, inherited ones included, in run order.",
    },
  ],
  parse(words) {
    const effective = words.accept("effective");
    if (words.remaining === 0) return effective;
    const extra = words.take();
    if (abbreviates(extra, "effective")) throw new CommandError(`duplicated argument: ${extra}`);
    throw new CommandError(`expected no more arguments, 'effective', got: '${extra}'?`);
  },
};
