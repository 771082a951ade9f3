import { possibleCpuCount } from "../../host/cpus";
import { type Fact, Host } from "../../host/host";
import { kernelBtf } from "../../host/kernel-btf";
import { loadCapstone } from "../../insn/capstone";
import type { Context } from "../context";
import { dispatch } from "../dispatch";
import { CommandError } from "../errors";
import type { Output } from "../output/output";
import { Interrupted, Signals } from "../signals";
import type { ScriptCommand } from "./script";

/** Batch files within batch files. One that names itself ends here. */
const MOST_NESTING = 16;

/** What cannot change before the next boot. Any other fact is read anew by each command. */
const LASTING_FACTS = new Set<Fact<unknown>>([kernelBtf, possibleCpuCount, loadCapstone]);

/** The Host of a batch's commands. It is emptied after each, and `outer` keeps what lasts. */
class CommandHost extends Host {
  readonly nesting: number;

  constructor(private readonly outer: Host) {
    super();
    this.nesting = outer instanceof CommandHost ? outer.nesting + 1 : 1;
  }

  override get<T>(fact: Fact<T>): T {
    return LASTING_FACTS.has(fact) ? this.outer.get(fact) : super.get(fact);
  }
}

/** Knows whether a command held signals, since looking for one costs two turns of the event loop. */
class CommandSignals extends Signals {
  held = false;

  override hold(): AbortSignal {
    this.held = true;
    return super.hold();
  }

  override release(): void {
    this.held = false;
    super.release();
  }
}

/** Runs commands in turn, up to the first that fails. */
export async function runBatch(commands: Iterable<ScriptCommand>, outer: Context): Promise<void> {
  const { out } = outer;
  const host = new CommandHost(outer.host);
  if (host.nesting > MOST_NESTING) {
    throw new CommandError(`batch files are nested more than ${MOST_NESTING} deep`);
  }
  const signals = new CommandSignals();
  const context: Context = { ...outer, host, signals };
  let count = 0;
  out.beginList();
  const depth = out.json?.depth ?? 0;
  for (const { words, line } of commands) {
    beginRecord(out, words);
    try {
      await dispatch(words, context);
      if (signals.held) await signals.check();
    } catch (error) {
      if (error instanceof Interrupted) {
        if (host.nesting === 1) endOutput(out);
      } else {
        // Under -j the error takes the output's place. Under --ndjson it gets a line of its own.
        if (out.format === "ndjson") endRecord(out, depth);
        out.note(`tsbpf: the batch stops at line ${line}`);
      }
      throw error;
    } finally {
      host[Symbol.dispose]();
      signals.release();
    }
    endRecord(out, depth);
    out.stdout.flush();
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
