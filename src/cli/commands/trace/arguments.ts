import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { flag, keywords, ownKeyword, word } from "../../grammar/combinators";
import { Words } from "../../grammar/words";
import { LOAD_KEYWORDS } from "../prog/load-arguments";
import { ATTACH } from "../shared/attach-arguments";
import { limitKeywords } from "../shared/follow";
import { AS, notAKeyword, TYPE_FILE, WHERE } from "../shared/reading-arguments";

const { pinmaps: _pinned, autoattach: _always, type: PROGRAM_TYPE, ...SHARED } = LOAD_KEYWORDS;

type TypeWord = { readonly map: string; readonly name: string } | string;

const typeWord: Argument<TypeWord> = {
  syntax: "{MAP_NAME=NAME | TYPE}",
  terms: PROGRAM_TYPE.value.terms,
  parse(words) {
    const [, map, name] = /^([^=]+)=(.+)$/.exec(words.peek() ?? "") ?? [];
    return map && name && words.take() ? { map, name } : PROGRAM_TYPE.value.parse(words);
  },
};

const settings = keywords(
  {
    attach: ATTACH,
    ...limitKeywords("events"),
    where: WHERE,
    as: AS,
    printk: ownKeyword(
      flag,
      "Also print the kernel's trace pipe, where every program's bpf_printk writes.",
    ),
    show: {
      value: word("MAP_NAME"),
      description: "Print this map at the end. Stacks get their functions' names.",
      own: true,
      repeats: true,
    },
    folded: ownKeyword(
      flag,
      "Print the stacks that the object has counted as input for a flame graph.",
    ),
    type: {
      value: typeWord,
      description: "The type of a buffer's records, or of every program.",
      repeats: true,
    },
    types: TYPE_FILE,
    ...SHARED,
  },
  notAKeyword,
);

export type TraceSettings = ReturnType<typeof settings.parse>;

export interface TraceWords {
  /** What the words say once `$pid` has a value. After `pid` it goes to the kernel, and elsewhere to the programs. */
  settings(pid: number, seenByPrograms?: number): TraceSettings;
  readonly command: readonly string[] | undefined;
  /** Whether `$pid` meets what a program sees. */
  readonly comparesPid: boolean;
}

const PID = /\$pid\b/g;

export const traceWords: Argument<TraceWords> = {
  syntax: `${settings.syntax} [-- COMMAND...]`,
  terms: [
    ...(settings.terms ?? []),
    {
      name: "COMMAND",
      description:
        "Runs once everything is attached. The trace ends with it, and has its exit status. $pid, in quotes, is its pid.",
    },
  ],
  parse(words) {
    const rest = words.takeRest();
    const end = rest.includes("--") ? rest.indexOf("--") : rest.length;
    const [own, command] = [
      rest.slice(0, end),
      end < rest.length ? rest.slice(end + 1) : undefined,
    ];
    if (command?.length === 0) throw new CommandError("there is no COMMAND after '--'");
    if (!command && own.some((it) => it.match(PID)))
      throw new CommandError("$pid is the pid of COMMAND, and there is none after '--'");
    const withPid = (pid: number, seen = pid): TraceSettings =>
      settings.parse(
        new Words(
          own.map((it, index) => it.replace(PID, `${own[index - 1] === "pid" ? pid : seen}`)),
          words.listener,
        ),
      );
    // What is wrong with the words is found before anything is started.
    withPid(1);
    const comparesPid = own.some((it, index) => it.match(PID) && own[index - 1] !== "pid");
    return { settings: withPid, command, comparesPid };
  },
};
