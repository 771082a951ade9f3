import { readInputFile, readToEnd } from "../../../file";
import type { RunResult } from "../../../sys";
import { command } from "../../command";
import { needing } from "../../grammar/combinators";
import type { Output } from "../../output/output";
import { saveFile } from "../../output/save";
import { STDIN } from "../../output/streams";
import { reword } from "../../reword";
import { type RunKeywords, runKeywords } from "./run-arguments";
import { RUN_FAILED, runCapture } from "./run-capture";
import { hexDump, runSummary } from "./run-view";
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
function report(result: RunResult, given: RunKeywords, out: Output): void {
  const outputs = [
    { name: "data_out", path: given.data_out, bytes: result.data },
    { name: "ctx_out", path: given.ctx_out, bytes: result.context },
  ].filter(({ bytes }) => bytes.length > 0);
  const shown = outputs.filter(({ path }) => path === "-");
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
    for (const { bytes } of shown) out.text(hexDump(bytes));
    out.text(runSummary(result, given.repeat ?? 1));
    save();
    return;
  }
  out.item((json) => {
    json.beginObject();
    for (const { name, bytes } of shown) json.members({ [name]: [...bytes] });
    json.members({ retval: result.retval, duration: result.duration });
    save();
    json.end();
  });
}

export default command({
  summary: "Run a program in the kernel on given input",
  description: `The program is not attached, but what it does to maps is real. Which inputs a
program takes, if any, depends on its type.

With pcap, each packet of a capture is run in turn, and XDP and tc verdicts are shown by name. If
the kernel refuses some packets, the others still run, and the command fails at the end.`,
  example: "prog run name filter data_in packet.bin repeat 1000",
  args: { selector: needing(4, programSelector), given: runKeywords },
  run({ selector, given }, { out }) {
    using program = selector.openOne();
    const { repeat = 1 } = given;
    if (given.pcap && given.data_in !== undefined) {
      runCapture(program, given.data_in, { context: readInput(given.ctx_in), repeat }, out);
      return;
    }
    const options = {
      data: readInput(given.data_in),
      context: readInput(given.ctx_in),
      dataOutSize: given.data_size_out || undefined,
      contextOutSize: given.ctx_size_out || undefined,
      repeat,
    };
    report(
      reword(RUN_FAILED, () => program.run(options)),
      given,
      out,
    );
  },
});
