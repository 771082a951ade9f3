import { basename } from "node:path";
import { Host } from "../host";
import type { Commands, Context } from "./command";
import { refuseDebugger } from "./debugger";
import { dispatch, printHelpFor, unrecognizedOption } from "./dispatch";
import { FAILURE_STATUS } from "./errors";
import type { CommandLine } from "./grammar/command-line";
import { requireUtf8 } from "./grammar/encoding";
import { requireSigningOptions } from "./grammar/signing-options";
import { asCommandError, printFailure, reportOutputFailure } from "./output/failure";
import { Output } from "./output/output";
import { OutputFailure } from "./output/streams";
import { Interrupted, Signals } from "./signals";

/** Runs one command line, and ends the process. `commands` must hold the command that it names. */
export async function main(
  commandLine: CommandLine,
  commands: Commands,
  everyCommand = () => commands,
): Promise<never> {
  // Scripts read standard error merged with JSON, so Node's own warnings must stay out of it.
  process.emitWarning = () => {};
  refuseDebugger();
  const [, script = ""] = process.argv;
  const context: Context = {
    host: new Host(),
    out: new Output(commandLine.options),
    options: commandLine.options,
    signals: new Signals(),
    programName: basename(script) === "bpftool" ? "bpftool" : "tsbpf",
    commands,
    everyCommand,
  };
  let status = FAILURE_STATUS;
  try {
    const outcome = await runAndReport(commandLine, context);
    context.host[Symbol.dispose]();
    context.out.finish();
    status = outcome;
  } catch (error) {
    if (error instanceof Interrupted) {
      context.signals.release();
      process.kill(process.pid, error.signal);
    } else {
      status = reportOutputFailure(error as Error);
    }
  }
  process.exit(status);
}

async function runAndReport(commandLine: CommandLine, context: Context): Promise<number> {
  try {
    await run(commandLine, context);
    return 0;
  } catch (error) {
    if (error instanceof Interrupted && error.failure) {
      printFailure(error.failure, context);
      context.out.finish();
    }
    if (error instanceof OutputFailure || error instanceof Interrupted) throw error;
    const failure = asCommandError(error);
    printFailure(failure, context);
    return failure.status;
  }
}

async function run({ options, words, unrecognized }: CommandLine, context: Context): Promise<void> {
  requireUtf8(process.argv);
  if (unrecognized !== undefined) throw unrecognizedOption(unrecognized, context);
  if (options.help) return printHelpFor(words, context);
  requireSigningOptions(options);
  if (options.version) return dispatch(["version"], context);

  return dispatch(words, context);
}
