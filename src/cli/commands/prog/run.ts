import { readInputFile, readToEnd } from "../../../file";
import type { RunPath } from "../../../object";
import type { TypedRunResult } from "../../../program";
import type { RunResult } from "../../../sys";
import { JsonObject } from "../../../text";
import { command } from "../../command";
import { either, needing, sequence } from "../../grammar/combinators";
import type { Output } from "../../output/output";
import { saveFile } from "../../output/save";
import { STDIN } from "../../output/streams";
import { reword } from "../../reword";
import { objectRun, type RunKeywords, runKeywords } from "./run-arguments";
import { RUN_FAILED, runCapture } from "./run-capture";
import { openRunner } from "./run-object";
import { contextText, explanationText, hexDump, runSummary } from "./run-view";
import { programSelector } from "./selector";

/** The kernel takes well under a megabyte. */
const RUN_INPUT = { limit: 16 * 1024 * 1024 };

function readInput(path: string | undefined): Buffer | undefined {
  if (path === undefined) return undefined;
  return reword(`failed to open ${path}`, () =>
    path === "-" ? readToEnd(STDIN, "standard input", RUN_INPUT) : readInputFile(path, RUN_INPUT),
  );
}

/** The run has had its effects, so its result is printed even if a file then cannot be written. */
function report(
  result: (RunResult | TypedRunResult) & Partial<RunPath>,
  given: RunKeywords,
  out: Output,
): void {
  const [contextBytes, members] =
    "contextBytes" in result ? [result.contextBytes, result.context] : [result.context];
  const outputs = [
    { name: "data_out", path: given.data_out, bytes: result.data },
    { name: "ctx_out", path: given.ctx_out, bytes: contextBytes },
  ].filter(({ bytes }) => bytes.length > 0);
  const shown = outputs.filter(
    ({ name, path }) => path === "-" && !(members && name === "ctx_out"),
  );
  const save = (): void => {
    for (const { path, bytes } of outputs) {
      if (path === undefined || path === "-") continue;
      saveFile(path, bytes, {
        openFailure: `failed to open ${path}`,
        writeFailure: "failed to write output data/ctx",
      });
    }
  };
  if (!out.json) {
    out.text(explanationText(result));
    for (const { bytes } of shown) out.text(hexDump(bytes));
    if (members) out.text(`Context: ${contextText(members)}\n`);
    out.text(runSummary(result, given.repeat ?? 1));
    save();
    return;
  }
  out.item((json) => {
    json.beginObject();
    for (const { name, bytes } of shown) json.members({ [name]: [...bytes] });
    json.members({ ctx_out: members, retval: result.retval, duration: result.duration });
    json.members({ steps: result.steps, chosen_at: result.chosen_at });
    save();
    json.end();
  });
}

export default command({
  summary: "Run a program in the kernel on given input",
  description: `The program is not attached, but what it does to maps is real. Which inputs a
program takes, if any, depends on its type.

With pcap, each packet of a capture is run in turn, and XDP and tc verdicts are shown by name. If
the kernel refuses some packets, the others still run, and the command fails at the end.
data_out then gets every packet that ran, as the program left it.

With object, OBJ is loaded for this run alone, with maps of its own, and nothing is pinned.`,
  example: "prog run name filter data_in packet.bin repeat 1000",
  args: {
    words: either(
      "object",
      objectRun,
      sequence({ selector: needing(4, programSelector), given: runKeywords }),
    ),
  },
  run({ words }, context) {
    const [{ out }, { given }] = [context, words];
    using subject = "file" in words ? openRunner(words, context) : words.selector.openOne();
    const { ctx_in } = given;
    const isTyped = ctx_in instanceof JsonObject;
    // bpftool's default of 1 is refused for syscall and raw tracepoint programs. To the others, 0 means 1.
    const { repeat = isTyped || "file" in words ? 0 : 1 } = given;
    const readContext = (): object | undefined => (isTyped ? ctx_in : readInput(ctx_in));
    if (given.pcap && given.data_in !== undefined) {
      const files = { input: given.data_in, output: given.data_out };
      runCapture(subject, files, { context: readContext(), repeat }, out);
      return;
    }
    const options = {
      data: readInput(given.data_in),
      context: readContext(),
      dataOutSize: given.data_size_out || undefined,
      contextOutSize: given.ctx_size_out || undefined,
      repeat,
    };
    report(
      reword(RUN_FAILED, () => subject.run(options)),
      given,
      out,
    );
  },
});
