import type { Context } from "../../command";
import { CommandError } from "../../errors";
import { asCommandError, failureRecord } from "../../output/failure";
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
      const failure = error instanceof Interrupted ? error.failure : asCommandError(error);
      if (failure) {
        // Under -j the error takes the output's place. Under --ndjson it also gets a last line.
        if (out.format === "ndjson") endRecord(out, depth, failure);
        out.note(`tsbpf: the batch stops at ${placeOf(command)}`);
      } else if (runner.isOutermost) {
        endOutput(out);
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

function endRecord(out: Output, depth: number, failure?: CommandError): void {
  const { json } = out;
  if (!json) return;
  if (json.awaitsValue) json.value(null);
  while (json.depth > depth + 1) json.end();
  const notes = out.takeWarnings();
  if (failure) {
    const record = failureRecord(failure, notes) ?? { error: "the command failed" };
    json.members({ ...record, status: failure.status });
  } else if (notes) {
    json.members({ notes });
  }
  json.end();
  if (out.format === "ndjson" && depth === 0) {
    out.text("\n");
    json.reset();
  }
}

/** The process is about to die of a signal, and what it has printed must still parse. */
function endOutput(out: Output): void {
  const depth = out.format === "json" ? 1 : 0;
  endRecord(out, depth, depth === 0 ? new CommandError("interrupted by a signal") : undefined);
  out.endList();
  out.finish();
}
