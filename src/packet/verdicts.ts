/** The hooks that have words of their own for what a program returns. */
export type VerdictFamily = "xdp" | "tc" | "tcx" | "netkit" | "cgroup";

const NAMES: Readonly<Record<VerdictFamily, Readonly<Record<number, string>>>> = {
  xdp: numbered("XDP_", 0, "ABORTED DROP PASS TX REDIRECT"),
  tc: numbered("TC_ACT_", -1, "UNSPEC OK RECLASSIFY SHOT PIPE STOLEN QUEUED REPEAT REDIRECT TRAP"),
  tcx: { "-1": "TCX_NEXT", 0: "TCX_PASS", 2: "TCX_DROP", 7: "TCX_REDIRECT" },
  netkit: { "-1": "NETKIT_NEXT", 0: "NETKIT_PASS", 2: "NETKIT_DROP", 7: "NETKIT_REDIRECT" },
  // On egress, a second bit tells the sender of congestion.
  cgroup: numbered("CGROUP_", 0, "DROP PASS DROP_CONGESTED PASS_CONGESTED"),
};

/** The words that every hook shares. An aborted packet is dropped too. */
const COMMON_WORDS: Readonly<Record<string, RegExp>> = {
  drop: /_(DROP|SHOT|ABORTED)/,
  pass: /_(PASS|OK)/,
  next: /_(NEXT|UNSPEC)/,
  redirect: /_REDIRECT/,
  tx: /_TX/,
  aborted: /_ABORTED/,
};

export const VERDICT_WORDS = Object.keys(COMMON_WORDS);

function numbered(prefix: string, first: number, names: string): Record<number, string> {
  return Object.fromEntries(names.split(" ").map((name, i) => [first + i, prefix + name]));
}

export function verdictText(family: VerdictFamily, value: number): string | undefined {
  return NAMES[family][value | 0];
}

/** The values that a word such as `drop` or `XDP_TX` has in some families. Undefined if no hook has the word. */
export function verdictValues(
  word: string,
  families: readonly VerdictFamily[],
): number[] | undefined {
  const common = Object.hasOwn(COMMON_WORDS, word) ? COMMON_WORDS[word] : undefined;
  const valuesIn = (family: VerdictFamily): number[] =>
    Object.entries(NAMES[family]).flatMap(([value, name]) =>
      name === word || common?.test(name) ? Number(value) : [],
    );
  const isKnown = (Object.keys(NAMES) as VerdictFamily[]).some(
    (family) => valuesIn(family).length > 0,
  );
  return isKnown ? [...new Set(families.flatMap(valuesIn))] : undefined;
}
