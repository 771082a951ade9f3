import { disassembleObject, type FunctionListing } from "../../../inspect";
import { printable } from "../../../text";
import { command } from "../../command";
import { needing, noMoreWords, optional, word } from "../../grammar/combinators";
import { objectFile } from "../prog/load-arguments";
import { readAnyObject } from "../prog/load-settings";
import { lineText } from "../shared/step-view";

function listingText({ name, section, instructions }: FunctionListing): string {
  const lines = instructions.flatMap(({ index, text, relocation, source }) => [
    ...(source ? [`; ${source.text.trim()} [${lineText(source)}]`] : []),
    `${String(index).padStart(4)}: ${text}${relocation ? `  <- ${relocation}` : ""}`,
  ]);
  return `${[`${name}${section ? ` in ${section}` : ""}:`, ...lines].map(printable).join("\n")}\n\n`;
}

export default command({
  summary:
    "Print the instructions of an object file, with source lines and the names that they refer to",
  description: "They are as the compiler wrote them. It loads nothing, and needs no privilege.",
  example: "object dump filter.bpf.o filter",
  args: {
    file: needing(1, objectFile),
    program: optional(word("PROG_NAME", "Only this program, and the functions that it calls.")),
    end: noMoreWords,
  },
  run({ file, program }, context) {
    const { out } = context;
    out.beginList();
    for (const it of disassembleObject(readAnyObject(file, context), program))
      out.result(it, out.json ? "" : listingText(it));
    out.endList();
  },
});
