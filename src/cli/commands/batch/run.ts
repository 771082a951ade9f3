import type { Context } from "../../command";
import type { Output } from "../../output/output";
import { Interrupted } from "../../signals";
import { CommandRunner } from "./runner";
import { parseScript, placeOf } from "./script";

/** The lines of a batch. It must call `beforeRead` whenever it may have to wait for more. */
export type LineSource = (beforeRead: () => void) => Iterable<string>;

/** Runs commands in turn, up to the first that fails. */
export async function runBatch(source: LineSource, outer: Context): Promise<void> {
  const { out } = outer;
  using runner = new CommandRunner(outer);
  let count = 0;
  out.beginList();
  const depth = out.json?.depth ?? 0;
  for (const command of parseScript(source(() => runner.settle()))) {
    const { words } = command;
    beginRecord(out, words);
    try {
      if (!runner.runAsUpdate(words)) await runner.run(words);
    } catch (error) {
      if (error instanceof Interrupted) {
        if (runner.isOutermost) endOutput(out);
      } else {
        // Under -j the error takes the output's place. Under --ndjson it gets a line of its own.
        if (out.format === "ndjson") endRecord(out, depth);
        out.note(`tsbpf: the batch stops at ${placeOf(command)}`);
      }
      throw error;
    }
    endRecord(out, depth);
    count++;
  }
  out.endList();
  if (!out.json) out.text(`processed ${count} commands\n`);
}

function beginRecord({ json }: Output, words: readonly string[]): void {
  json?.beginObject();
  json?.members({ command: words });
  json?.name("output");
}

function endRecord(out: Output, depth: number): void {
  const { json } = out;
  if (!json) return;
  if (json.awaitsValue) json.value(null);
  while (json.depth > depth) json.end();
  if (out.format === "ndjson" && depth === 0) {
    out.text("\n");
    json.reset();
  }
}

/** The process is about to die of a signal, and what it has printed must still parse. */
function endOutput(out: Output): void {
  endRecord(out, 0);
  out.finish();
}
