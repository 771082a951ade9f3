import { ifPossible } from "../../../base";
import { readTextIfPossible } from "../../../file";
import { listPins } from "../../../host";
import { BpfMap } from "../../../map";
import { Program } from "../../../program";
import { type ObjectKind, objectIds } from "../../../sys";
import { printable } from "../../../text";
import type { Commands } from "../../command";
import { parseCommandLine } from "../../grammar/command-line";
import { expectedAfter } from "../../grammar/expected";
import { OPTIONS, optionFlags } from "../../grammar/options";
import type { Expected } from "../../grammar/syntax";
import { NOUNS } from "../../grammar/table";

export interface Candidate {
  readonly word: string;
  readonly description?: string | undefined;
}

export interface Completion {
  /** Whether the shell should offer the names of files too. */
  readonly files: boolean;
  readonly candidates: readonly Candidate[];
}

const PATH_PLACEHOLDER = /^(OBJ|PATH|CGROUP(_ROOT)?|\w*(FILE|DIR|OBJECT)(:.*)?)$/;
const PINNED_KINDS: Readonly<Record<string, ObjectKind>> = {
  PROG: "prog",
  MAP: "map",
  LINK: "link",
};

const plain = (word: string | number): Candidate => ({ word: String(word) });
const programs = (pick: (program: Program) => Candidate): Candidate[] =>
  Array.from(Program.all(), pick);
const maps = (pick: (map: BpfMap) => Candidate): Candidate[] => Array.from(BpfMap.all(), pick);

/** What the machine has for a placeholder. */
const LIVE_VALUES: Readonly<Record<string, () => Candidate[]>> = {
  PROG_ID: () => programs((it) => ({ word: `${it.info().id}`, description: it.name() })),
  PROG_TAG: () =>
    programs((it) => ({ word: it.info().tag.toString("hex"), description: it.name() })),
  PROG_NAME: () => programs((it) => plain(it.name())),
  MAP_ID: () => maps((it) => ({ word: `${it.info().id}`, description: it.info().name })),
  MAP_NAME: () => maps((it) => plain(it.info().name)),
  LINK_ID: () => Array.from(objectIds("link"), plain),
  BTF_ID: () => Array.from(objectIds("btf"), plain),
};

/** The ways to finish the last of `typed`, which are the arguments of a command line. */
export function complete(commands: Commands, typed: readonly string[]): Completion {
  const before = typed.slice(0, -1);
  const current = typed.at(-1) ?? "";
  const { files, candidates } = offers(commands, before, current);
  // A name with a control character cannot be passed as a line, nor shown safely.
  const fitting = candidates.filter(
    ({ word }) => word !== "" && word.startsWith(current) && printable(word) === word,
  );
  return { files, candidates: [...new Map(fitting.map((it) => [it.word, it])).values()] };
}

function offers(commands: Commands, before: readonly string[], current: string): Completion {
  if (OPTIONS.some((it) => it.value && optionFlags(it).includes(before.at(-1) ?? ""))) {
    return { files: true, candidates: [] };
  }
  if (current.startsWith("-")) {
    const candidates = OPTIONS.flatMap((it) =>
      optionFlags(it).map((word) => ({ word, description: it.description })),
    );
    return { files: false, candidates };
  }
  const { words } = parseCommandLine(before);
  const expected = expectedAfter(commands, words) ?? [];
  const candidates = expected.flatMap((it) => {
    if (it.isPlaceholder) return ifPossible(() => liveValues(it, words.at(-1) ?? "")) ?? [];
    return {
      word: it.text,
      description: words.length === 0 ? NOUNS.get(it.text)?.summary : undefined,
    };
  });
  // Without the right to open pins, their paths may still be listed.
  const foundPins = candidates.some(({ word }) => word.startsWith("/") && word.startsWith(current));
  return {
    files: !foundPins && expected.some(({ text }) => PATH_PLACEHOLDER.test(text)),
    candidates,
  };
}

function liveValues({ text, term = "" }: Expected, previous: string): Candidate[] {
  const kind = PINNED_KINDS[term];
  if (kind && text === "FILE")
    // An argument must be UTF-8.
    return listPins().flatMap((pin) => (pin.kind === kind && !pin.pathHex ? plain(pin.path) : []));
  if (/^IF(NAME)?$/.test(text) || (text === "NAME" && previous === "dev")) {
    return (readTextIfPossible("/proc/net/dev")?.match(/[^\s:]+(?=:)/g) ?? []).map(plain);
  }
  return LIVE_VALUES[text]?.() ?? [];
}
