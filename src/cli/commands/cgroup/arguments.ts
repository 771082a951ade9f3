import { Cgroup } from "../../../link/cgroup/cgroup";
import { CGROUP_HOOKS, cgroupHook } from "../../../link/cgroup/hooks";
import { CgroupQueryError } from "../../../link/cgroup/query";
import { notACgroup } from "../../../link/cgroup/refusal";
import { bpf_attach_type_names } from "../../../uapi/bpf";
import { EBADF } from "../../../uapi/errno";
import { CommandError, summarized } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { word } from "../../grammar/combinators";
import { abbreviates } from "../../grammar/words";

export const cgroupPath: Argument<string> = word(
  "CGROUP",
  "A directory of the cgroup v2 hierarchy.",
);

export function openCgroup(path: string): Cgroup {
  return summarized(`can't open cgroup ${path}`, () => Cgroup.open(path));
}

/** Runs queries of cgroups, and adds the reason to a failure. */
export function querying<T>(action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof CgroupQueryError)) throw error;
    const notes = error.errno === EBADF ? [notACgroup(error.path)] : [];
    throw new CommandError(error.message, { notes, cause: error });
  }
}

/** The first argument of `cgroup attach` and `cgroup detach`, which counts the words of all. */
export function cgroupToChange(verb: string): Argument<string> {
  return {
    ...cgroupPath,
    parse(words) {
      if (words.remaining < 4) throw new CommandError(`too few parameters for cgroup ${verb}`);
      return words.take();
    },
  };
}

const ALIASES = CGROUP_HOOKS.flatMap(({ alias }) => alias ?? []);

export const cgroupAttachType: Argument<number> = {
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
    const exact = bpf_attach_type_names.indexOf(typed);
    if (exact >= 0) return exact;
    // A type that has an older name can be abbreviated only under that name.
    const abbreviated = bpf_attach_type_names.findIndex((name, type) =>
      abbreviates(typed, cgroupHook(type)?.alias ?? name),
    );
    if (abbreviated < 0) throw new CommandError("invalid attach type");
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
