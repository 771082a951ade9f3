import { abbreviates } from "./words";

/**
 * The words at one level of the grammar. bpftool's match by prefix and the first wins, so their
 * order is interface. tsbpf's own match only in full, and never take over a prefix.
 */
export interface Level {
  readonly words: readonly string[];
  readonly own?: readonly string[];
}

export interface Noun extends Level {
  readonly summary: string;
}

const split = (text: string): string[] => text.split(" ");

export const TOP: Level = {
  words: split(
    "help batch prog map link cgroup perf net feature btf gen struct_ops iter token version",
  ),
  own: split(
    "app object sock top monitor graph metrics trace denials doctor prune snapshot diff completion",
  ),
};

/** A top-level word that is not here is a command by itself. */
export const NOUNS: ReadonlyMap<string, Noun> = new Map(
  Object.entries({
    prog: {
      summary: "Load, inspect and run BPF programs",
      words: split("show list help dump pin load loadall attach detach tracelog run profile"),
      own: split("verify coverage why unload"),
    },
    map: {
      summary: "Create, read and change BPF maps",
      words: split(
        "show list help dump update lookup getnext delete pin event_pipe create peek push enqueue pop dequeue freeze",
      ),
      own: split("count clear save restore diff watch why"),
    },
    link: {
      summary: "Create, inspect and change BPF links",
      words: split("show list help pin detach"),
      own: split("create update"),
    },
    cgroup: {
      summary: "Attach programs to cgroups, and list them",
      words: split("show list tree attach detach help"),
      own: ["explain"],
    },
    perf: { summary: "List programs attached through perf events", words: split("show list help") },
    net: {
      summary: "Attach programs to network devices, and list them",
      words: split("show list attach detach help"),
      own: split("trace explain"),
    },
    feature: {
      summary: "Probe what the kernel supports",
      words: split("probe list_builtins help"),
    },
    btf: { summary: "List and dump BTF type information", words: split("show list help dump") },
    gen: {
      summary: "Link objects, and generate code from them",
      words: split("object skeleton subskeleton min_core_btf help"),
      own: ["typescript"],
    },
    struct_ops: {
      summary: "Register and inspect struct_ops maps",
      words: split("show list register unregister dump help"),
    },
    iter: { summary: "Pin BPF iterators", words: split("help pin") },
    token: { summary: "List the bpffs mounts that delegate BPF", words: split("show list help") },
    app: {
      summary: "Install, upgrade and remove a pinned application",
      words: split("show list help"),
      own: split("apply remove rollback"),
    },
    object: {
      summary: "Look into object files, and check them against kernels",
      words: split("show help"),
      own: split("dump diff check"),
    },
    sock: { summary: "List the sockets that BPF maps refer to", words: split("show list help") },
  }),
);

export const ALIASES: Readonly<Record<string, string>> = { list: "show" };

/** The word that `typed` stands for. Nothing typed stands for the first. */
export function matchWord({ words, own }: Level, typed: string | undefined): string | undefined {
  if (typed === undefined) return words[0];
  return own?.includes(typed) ? typed : words.find((word) => abbreviates(typed, word));
}

/** The words in full that a line's command is spelled with: `["prog", "list"]` or `["version"]`. */
export function matchCommand([first, second]: readonly string[]): string[] | undefined {
  const word = matchWord(TOP, first);
  if (word === undefined) return undefined;
  const verbs = NOUNS.get(word);
  if (!verbs) return [word];
  const verb = matchWord(verbs, second);
  return verb === undefined ? undefined : [word, verb];
}

/** `prog show`, for `prog list` too. */
export function commandName(path: readonly string[]): string {
  return path.map((word) => ALIASES[word] ?? word).join(" ");
}
