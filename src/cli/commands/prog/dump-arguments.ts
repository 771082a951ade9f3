import { CommandError, UsageError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { flag, guarded, keywords, word } from "../../grammar/combinators";

export type CodeKind = "xlated" | "jited";

export const codeKind: Argument<CodeKind> = {
  syntax: "{xlated | jited}",
  terms: [
    { name: "xlated", description: "The BPF instructions, as the verifier rewrote them." },
    { name: "jited", description: "The machine code that the JIT compiler made of them." },
  ],
  parse(words) {
    const kind = (["jited", "xlated"] as const).find((it) => words.accept(it));
    if (kind) return kind;
    throw new CommandError(`expected 'xlated' or 'jited', got: ${words.peek() ?? "(null)"}`);
  },
};

const path = guarded(word("FILE"), (words) => {
  if (words.remaining === 0) throw new CommandError("expected file path");
});

export const dumpKeywords = keywords(
  {
    file: { value: path, description: "Write the raw code to FILE instead of printing it." },
    opcodes: { value: flag, description: "Show the bytes of each instruction." },
    visual: { value: flag, description: "Print the control-flow graph of xlated code, as DOT." },
    linum: { value: flag, description: "Show the file, line and column of each source line." },
  },
  () => {
    throw new UsageError();
  },
);
