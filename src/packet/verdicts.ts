/** The hooks that have their own meaning for what a program returns. */
export const VERDICT_FAMILIES = [
  "xdp",
  "devmap",
  "cpumap",
  "tc",
  "tc_action",
  "tcx",
  "netkit",
  "cgroup",
  "tc_class",
  "kernel",
] as const;

export type VerdictFamily = (typeof VERDICT_FAMILIES)[number];

/** What becomes of the packet. After `next`, the hook's next program decides. */
export const OUTCOMES = ["drop", "pass", "next", "redirect", "tx"] as const;

export type Outcome = (typeof OUTCOMES)[number];

export const VERDICT_WORDS = [...OUTCOMES, "aborted"];

/** Every hook treats alike the numbers outside these. */
export const [LOWEST_VERDICT, HIGHEST_VERDICT] = [-1, 8];

type ByValue<T> = Readonly<Record<number, T>>;

const XDP = numbered("XDP_", 0, "ABORTED DROP PASS TX REDIRECT");
const TC = numbered(
  "TC_ACT_",
  -1,
  "UNSPEC OK RECLASSIFY SHOT PIPE STOLEN QUEUED REPEAT REDIRECT TRAP",
);
const TC_OUTCOMES = { 0: "pass", 2: "drop", 7: "redirect" } as const;

const FAMILIES: Readonly<
  Record<
    VerdictFamily,
    readonly [names: ByValue<string>, outcomes: ByValue<Outcome>, otherwise: Outcome]
  >
> = {
  xdp: [XDP, { 2: "pass", 3: "tx", 4: "redirect" }, "drop"],
  devmap: [XDP, { 2: "pass" }, "drop"],
  cpumap: [XDP, { 2: "pass", 4: "redirect" }, "drop"],
  // The kernel frees a packet that is stolen or trapped.
  tc: [TC, { ...TC_OUTCOMES, 4: "drop", 8: "drop" }, "next"],
  tc_action: [TC, TC_OUTCOMES, "next"],
  // Without direct action, the number is a class, and the filter's actions decide.
  tc_class: [{}, {}, "next"],
  kernel: [{}, {}, "drop"],
  tcx: [{ "-1": "TCX_NEXT", 0: "TCX_PASS", 2: "TCX_DROP", 7: "TCX_REDIRECT" }, TC_OUTCOMES, "next"],
  netkit: [
    { "-1": "NETKIT_NEXT", 0: "NETKIT_PASS", 2: "NETKIT_DROP", 7: "NETKIT_REDIRECT" },
    { ...TC_OUTCOMES, "-1": "next" },
    "drop",
  ],
  // On egress, a second bit tells the sender of congestion.
  cgroup: [
    numbered("CGROUP_", 0, "DROP PASS DROP_CONGESTED PASS_CONGESTED"),
    { 1: "pass", 3: "pass" },
    "drop",
  ],
};

function numbered(prefix: string, first: number, names: string): Record<number, string> {
  return Object.fromEntries(names.split(" ").map((name, i) => [first + i, prefix + name]));
}

export function verdictText(family: VerdictFamily, value: number): string | undefined {
  return FAMILIES[family][0][value | 0];
}

/** Behind libxdp's dispatcher, `chainActions` has a bit for each verdict after which the next member runs. */
export function outcomeOf(family: VerdictFamily, value: number, chainActions = 0): Outcome {
  const [, outcomes, otherwise] = FAMILIES[family];
  const goesOn = value >= 0 && value <= HIGHEST_VERDICT && chainActions & (1 << value);
  return goesOn ? "next" : (outcomes[value | 0] ?? otherwise);
}

/** The value that a word such as `XDP_TX` or `aborted` has in a family, if it has one there. */
export function verdictValue(word: string, family: VerdictFamily): number | undefined {
  const name = word === "aborted" ? "XDP_ABORTED" : word;
  const [value] = Object.entries(FAMILIES[family][0]).find(([, it]) => it === name) ?? [];
  return value === undefined ? undefined : Number(value);
}

export function isVerdictWord(word: string): boolean {
  return (
    VERDICT_WORDS.includes(word) ||
    VERDICT_FAMILIES.some((it) => verdictValue(word, it) !== undefined)
  );
}
