import { within } from "../../../base";
import { JsonObject, parseJsonInput } from "../../../text";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import {
  flag,
  type KeywordValues,
  keywords,
  needing,
  ownKeyword,
  sequence,
  u32,
  word,
} from "../../grammar/combinators";
import { abbreviates, type Words } from "../../grammar/words";
import { notAKeyword } from "../shared/reading-arguments";
import { assignment, LOAD_KEYWORDS, objectFile } from "./load-arguments";

const file = needing(1, word("FILE"));
const count = (name: string, what: string): Argument<number> => needing(1, u32(name, what));

/** Whether the words from `ahead` on are `json TEXT`, and not a file named json. */
function isTyped(words: Words, ahead: number): boolean {
  const text = words.peek(ahead + 1);
  if (words.peek(ahead) !== "json" || text === undefined) return false;
  return !Object.keys(KEYWORDS).some((keyword) => abbreviates(text, keyword));
}

const contextInput: Argument<string | JsonObject> = needing(1, {
  syntax: "{FILE | json TEXT}",
  parse(words) {
    if (!isTyped(words, 0)) return words.take();
    words.take();
    const value = within("ctx_in", () => parseJsonInput(words.take()));
    if (value instanceof JsonObject) return value;
    throw new CommandError(`ctx_in: expected a JSON object, such as {"mark": 1}`);
  },
});

const KEYWORDS = {
  data_in: {
    value: file,
    description: "The packet, from its Ethernet header on. With -, standard input.",
  },
  data_out: {
    value: file,
    description:
      "Gets the packet after the run. With -, a hex dump goes to standard output. With pcap, a capture.",
  },
  data_size_out: {
    value: count("L", "output data size"),
    description: "Room for the packet after the run, in bytes. The default is 32768.",
  },
  ctx_in: {
    value: contextInput,
    description: `The context struct. With -, standard input. With json, its members by name, and the
context after the run is printed so too.`,
  },
  ctx_out: { value: file, description: "Gets the context after the run, as data_out does." },
  ctx_size_out: {
    value: count("M", "output context size"),
    description: "Room for the context after the run, in bytes. The default is 32768.",
  },
  repeat: {
    value: count("N", "repeat number"),
    description: "Run N times, and report the mean duration.",
  },
  pcap: {
    value: flag,
    own: true,
    description: "data_in is a pcap or pcapng capture: run each packet, and count the verdicts.",
  },
} as const;

export type RunKeywords = KeywordValues<typeof KEYWORDS>;

const FAMILIES = ["data", "ctx"].map((it) => [`${it}_in`, `${it}_out`, `${it}_size_out`]);

const inAnyOrder = keywords(
  KEYWORDS,
  (typed) =>
    `expected no more arguments, 'data_in', 'data_out', 'data_size_out', 'ctx_in', 'ctx_out', 'ctx_size_out' or 'repeat', got: '${typed}'?`,
);

/** The keywords of `prog run`. Unlike elsewhere, a prefix that fits several is an error. */
export const runKeywords: Argument<RunKeywords> = {
  ...inAnyOrder,
  parse(words) {
    for (let i = 0; i < words.remaining; i += wordsOfKeyword(words, i)) {
      refuseAmbiguous(words.peek(i));
    }
    return consistent(inAnyOrder.parse(words));
  },
};

const { type, map, kernel_btf, set, resize, only, license } = LOAD_KEYWORDS;

const FOR_OBJECTS = {
  entry: ownKeyword(
    needing(1, word("PROG_NAME")),
    "The object's program to run. It may be left out if only one is in no program array.",
  ),
  ...{ type, kernel_btf, set, resize, only, license },
  map: {
    ...map,
    description: "The object's map starts as a copy of this one, which does not change.",
  },
  mock: {
    value: needing(1, assignment("mock", "HELPER=VALUE")),
    description: "A helper, such as bpf_ktime_get_ns, returns VALUE and does not run.",
    own: true,
    repeats: true,
  },
  ...KEYWORDS,
  explain: ownKeyword(
    flag,
    "Print each source line that runs, each helper's result, each map access, and the line that chose the verdict.",
  ),
} as const;

export type ObjectRun = { file: string; given: KeywordValues<typeof FOR_OBJECTS> };

const objectWords = sequence({ file: objectFile, given: keywords(FOR_OBJECTS, notAKeyword) });

export const objectRun: Argument<ObjectRun> = {
  ...objectWords,
  parse(words) {
    const { file, given } = objectWords.parse(words);
    return { file, given: consistent(given) };
  },
};

function consistent<Given extends RunKeywords>(values: Given): Given {
  if (values.data_in === "-" && values.ctx_in === "-")
    throw new CommandError("cannot use standard input for both data_in and ctx_in");
  if (values.pcap && values.data_in === undefined)
    throw new CommandError("'pcap' needs a capture, given with 'data_in'");
  if (values.pcap && values.ctx_out !== undefined)
    throw new CommandError("'pcap' is not compatible with 'ctx_out'");
  if (values.pcap && values.data_out === "-")
    throw new CommandError(
      "with 'pcap', 'data_out' needs a file: the verdicts go to standard output",
    );
  return values;
}

function wordsOfKeyword(words: Words, ahead: number): number {
  if (words.peek(ahead) === "pcap") return 1;
  return abbreviates(words.peek(ahead), "ctx_in") && isTyped(words, ahead + 1) ? 3 : 2;
}

function refuseAmbiguous(typed: string | undefined): void {
  for (const family of FAMILIES) {
    const fitting = family.filter((keyword) => abbreviates(typed, keyword));
    if (fitting.length < 2) continue;
    throw new CommandError(`ambiguous prefix: '${typed}' could be '${fitting.join("' or '")}'`);
  }
}
