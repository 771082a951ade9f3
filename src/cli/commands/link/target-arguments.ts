import { podNamespacePath } from "../../../host";
import {
  CGROUP_HOOKS,
  CGROUP_ORDERS,
  DEVICE_HOOKS,
  type LinkTarget,
  NETFILTER_HOOKS,
  parseKprobe,
  parseTracepoint,
  parseUprobe,
  parseUsdt,
  SAMPLED_EVENTS,
  SOCKMAP_HOOKS,
} from "../../../link";
import type { Resources } from "../../../sys";
import { parseCInteger } from "../../../text";
import { CommandError } from "../../errors";
import type { Argument, Term } from "../../grammar/argument";
import type { Words } from "../../grammar/words";
import { cgroupAttachType } from "../cgroup/arguments";
import { mapSelector } from "../map/selector";
import { programSelector } from "../prog/selector";
import { acceptNeighbour } from "../shared/order-argument";

/** Opens the objects that a target names, and leaves them with `owner`. */
export type TargetOpener = (owner: Resources) => LinkTarget;

interface TargetSyntax {
  /** What follows the keyword. */
  readonly syntax: string;
  readonly description: string;
  /** How many words must follow the keyword. */
  readonly least: number;
  /** It stops before a word that is none of its own, unless `isLast` says that nothing else may follow. */
  parse(words: Words, isLast: boolean): LinkTarget | TargetOpener;
}

const ORDERS = CGROUP_ORDERS.slice(1);
const MAP = mapSelector("write");
const DEFAULT_NETFILTER_PRIORITY = -128;

/** One word, and the options of a tracing link. */
const traced = (
  operand: string,
  description: string,
  read: (word: string) => LinkTarget,
): TargetSyntax => {
  const takesPid = operand.startsWith("FILE:");
  return {
    syntax: `${operand}${takesPid ? " [pid N]" : ""} [cookie N]`,
    description,
    least: 1,
    parse: (words, isLast) => ({ ...read(words.take()), ...traceOptions(words, isLast, takesPid) }),
  };
};

const kprobe = (onReturn: boolean, description: string): TargetSyntax =>
  traced("FUNC", description, (it) => parseKprobe(it, onReturn));
const syscall = (onReturn: boolean, description: string): TargetSyntax =>
  traced("SYSCALL", description, (name) => ({ kind: "ksyscall", name, onReturn }));
const uprobe = (onReturn: boolean, description: string): TargetSyntax =>
  traced("FILE:SYMBOL", description, (it) => parseUprobe(it, onReturn));

const task = (key: "pid" | "tid", description: string): TargetSyntax => ({
  syntax: "N",
  description,
  least: 1,
  parse: (words) => ({ kind: "task", [key]: takePid(words) }),
});

const SYNTAXES: Readonly<Record<string, TargetSyntax>> = {
  cgroup: {
    syntax: "DIR [ATTACH_TYPE | ORDER] [preorder]",
    description: `A cgroup, beside its multi programs. ATTACH_TYPE defaults to the one that the program was
loaded for. With preorder, the program runs before those of descendants. For an iterator, ORDER says
which cgroups it visits.`,
    least: 1,
    parse(words, isLast) {
      const path = words.take();
      const order = acceptOneOf(words, ORDERS);
      const namesHook = CGROUP_HOOKS.some(
        ({ name, alias }) => words.peek() === name || (alias && words.peek() === alias),
      );
      const hasType =
        !order && (namesHook || (isLast && words.remaining > 0 && words.peek() !== "preorder"));
      const attachType = hasType ? cgroupAttachType.parse(words) : undefined;
      return { kind: "cgroup", path, order, attachType, preorder: words.acceptExactly("preorder") };
    },
  },
  dev: {
    syntax: "IF [HOOK] [prepend | before PROG | after PROG]",
    description: `A network device. HOOK defaults to xdp, to the hook in a tc program's section name, or
else to tcx_ingress. With prepend, a tcx or netkit program runs first instead of last, and with
before or after, next to that program of the hook.`,
    least: 1,
    parse(words, isLast) {
      const name = words.take();
      const hook = optionalOneOf(
        words,
        DEVICE_HOOKS,
        isLast && !/^(prepend|before|after)$/.test(words.peek() ?? ""),
      );
      const [prepend, neighbour] = [words.acceptExactly("prepend"), acceptNeighbour(words)];
      return (owner) => ({ kind: "dev", name, hook, prepend, ...neighbour?.(owner) });
    },
  },
  netns: {
    syntax: "[FILE]",
    description:
      "A network namespace, by default this one, for a flow dissector or sk_lookup program.",
    least: 0,
    parse(words, isLast) {
      const hasPath = isLast ? words.remaining > 0 : words.peek()?.includes("/");
      return { kind: "netns", path: hasPath ? words.take() : undefined };
    },
  },
  pod: {
    syntax: "NAME",
    description: "The network namespace of a pod, by its name, NAMESPACE/NAME or UID.",
    least: 1,
    parse(words) {
      const pod = words.take();
      return () => ({ kind: "netns", path: podNamespacePath(pod) });
    },
  },
  map: {
    syntax: "MAP [SOCKMAP_HOOK]",
    description: "A sockmap or sockhash, or the map whose elements an iterator visits.",
    least: 2,
    parse(words, isLast) {
      const map = MAP.parse(words);
      const hook = optionalOneOf(words, SOCKMAP_HOOKS, isLast);
      return (owner) => ({ kind: "map", map: owner.add(map.openOne()), attachType: hook });
    },
  },
  netfilter: {
    syntax: "{ip | ip6} NETFILTER_HOOK [prio N] [defrag]",
    description: `A netfilter hook of this network namespace. Lower priorities run first; the default is
${DEFAULT_NETFILTER_PRIORITY}. With defrag, the program sees fragmented packets reassembled.`,
    least: 2,
    parse: (words) => ({
      kind: "netfilter",
      family: takeOneOf(words, ["ip", "ip6"]),
      hook: takeOneOf(words, NETFILTER_HOOKS),
      priority: words.acceptExactly("prio")
        ? Number(takeInteger(words, "priority", -(2n ** 31n), 2n ** 31n - 1n))
        : DEFAULT_NETFILTER_PRIORITY,
      defragment: words.acceptExactly("defrag"),
    }),
  },
  kprobe: kprobe(
    false,
    "A kernel function, or FUNC+OFFSET. For a kprobe.multi or kprobe.session program, * and ? match many.",
  ),
  kretprobe: kprobe(true, "The return from a kernel function."),
  ksyscall: syscall(false, "A system call, such as openat."),
  kretsyscall: syscall(true, "The return from a system call."),
  uprobe: uprobe(
    false,
    `A function of a program or library, in all processes or in one. A FILE without a slash is looked up
among libraries or in PATH. SYMBOL may end in @VERSION or +OFFSET, or be an offset in the file. For a
uprobe.multi or uprobe.session program, * and ? match many.`,
  ),
  uretprobe: uprobe(true, "The return from a function of a program or library."),
  usdt: traced(
    "FILE:PROVIDER:NAME",
    "Every site of a USDT probe. The cookie is what bpf_usdt_cookie returns.",
    parseUsdt,
  ),
  tracepoint: traced(
    "CATEGORY/NAME",
    "A tracepoint. tracefs is mounted if it is missing, unless -n forbids that.",
    parseTracepoint,
  ),
  raw_tracepoint: traced("NAME", "A tracepoint with its raw arguments.", (name) => ({
    kind: "raw_tracepoint",
    name,
  })),
  prog: {
    syntax: "PROG func NAME [cookie N]",
    description: "A global function of a loaded program, for a freplace program to replace.",
    least: 4,
    parse(words, isLast) {
      const program = programSelector.parse(words);
      takeOneOf(words, ["func"]);
      const rest = { name: words.take(), ...traceOptions(words, isLast) };
      return (owner) => ({ kind: "prog", program: owner.add(program.openOne()), ...rest });
    },
  },
  functions: traced(
    "PATTERN",
    "Kernel functions, for a fentry.multi, fexit.multi or fsession.multi program. * and ? match many.",
    (pattern) => ({ kind: "functions", pattern }),
  ),
  perf_event: {
    syntax: `{${SAMPLED_EVENTS.join(" | ")}} frequency N [pid N]`,
    description: `N samples a second on every CPU, for a perf_event program. With pid, only while that process
runs, or a thread or a child that it starts.`,
    least: 3,
    parse(words) {
      const event = takeOneOf(words, SAMPLED_EVENTS);
      takeOneOf(words, ["frequency"]);
      const frequency = Number(takeInteger(words, "frequency", 1n, 2n ** 31n - 1n));
      return {
        kind: "sampling",
        event,
        frequency,
        pid: words.acceptExactly("pid") ? takePid(words) : undefined,
      };
    },
  },
  pid: task("pid", "The one process that a task iterator visits."),
  tid: task("tid", "The one thread that a task iterator visits."),
  cookie: {
    syntax: "N",
    description: "What bpf_get_attach_cookie returns, for a program that names its own target.",
    least: 1,
    parse: (words) => ({ kind: "declared", cookie: takeCookie(words) }),
  },
};

const USAGES = Object.entries(SYNTAXES).map(([keyword, { syntax, description }]) => ({
  name: `${keyword} ${syntax}`,
  description,
}));

function choice(name: string, words: readonly string[], description: string): Term {
  return { name, syntax: `{${words.join(" | ")}}`, description };
}

export const linkTarget: Argument<TargetOpener> = {
  syntax: "[TARGET]",
  terms: [
    choice(
      "TARGET",
      USAGES.map(({ name }) => name),
      "Where the program is attached.",
    ),
    ...USAGES,
    ...(cgroupAttachType.terms ?? []),
    choice("ORDER", ORDERS, "Which cgroups an iterator visits. The default is descendants_pre."),
    choice("HOOK", DEVICE_HOOKS, "A hook of a network device."),
    ...(MAP.terms ?? []),
    choice("SOCKMAP_HOOK", SOCKMAP_HOOKS, "The default is the one in the program's section name."),
    choice("NETFILTER_HOOK", NETFILTER_HOOKS, "A hook of netfilter."),
  ],
  parse(words) {
    if (words.remaining === 0) return () => ({ kind: "declared" });
    const target = parseTarget(words, true);
    words.requireEnd();
    return target;
  },
};

export function parseTarget(words: Words, isLast: boolean): TargetOpener {
  const form = SYNTAXES[takeOneOf(words, Object.keys(SYNTAXES))] as TargetSyntax;
  words.require(form.least);
  const target = form.parse(words, isLast);
  return typeof target === "function" ? target : () => target;
}

/** Where `isStrict`, any next word must be one of the choices. */
function optionalOneOf<const T extends string>(
  words: Words,
  choices: readonly T[],
  isStrict: boolean,
): T | undefined {
  return isStrict && words.remaining > 0 ? takeOneOf(words, choices) : acceptOneOf(words, choices);
}

function acceptOneOf<T extends string>(words: Words, choices: readonly T[]): T | undefined {
  return choices.find((it) => words.acceptExactly(it));
}

function takeOneOf<const T extends string>(words: Words, choices: readonly T[]): T {
  const chosen = acceptOneOf(words, choices);
  if (chosen) return chosen;
  const expected = choices.map((it) => `'${it}'`).join(", ");
  throw new CommandError(`expected ${expected}, got: '${words.take()}'?`);
}

function traceOptions(
  words: Words,
  isLast: boolean,
  takesPid = false,
): { cookie?: bigint; pid?: number } {
  const options: { cookie?: bigint; pid?: number } = {};
  for (;;) {
    const keyword = optionalOneOf(words, takesPid ? ["pid", "cookie"] : ["cookie"], isLast);
    if (!keyword) return options;
    if (keyword === "pid") options.pid = takePid(words);
    else options.cookie = takeCookie(words);
  }
}

/** The kernel reads 0 as "every process" or "this one", and neither is what a pid asks for. */
function takePid(words: Words): number {
  return Number(takeInteger(words, "PID", 1n, 2n ** 31n - 1n));
}

function takeCookie(words: Words): bigint {
  return takeInteger(words, "cookie", 0n, 2n ** 64n - 1n);
}

function takeInteger(words: Words, what: string, least: bigint, most: bigint): bigint {
  words.require(1);
  const word = words.take();
  const value = parseCInteger(word);
  if (value === undefined || value < least || value > most) {
    throw new CommandError(`can't parse ${word} as ${what}`);
  }
  return value;
}
