import { BpfObject, type Instance, VerifierError } from "../../../object";
import { readCoverage } from "../../../program";
import { Resources } from "../../../sys";
import { ObjectTrace, pidSeenBy, type TraceOptions } from "../../../trace";
import { type Context, command } from "../../command";
import { CommandError } from "../../errors";
import type { Output } from "../../output/output";
import { STDERR, STDOUT } from "../../output/streams";
import { reword } from "../../reword";
import { coverageText } from "../prog/coverage-view";
import { objectFile } from "../prog/load-arguments";
import { loadFailure } from "../prog/load-report";
import { prepareLoad } from "../prog/loading";
import { follow, type Stream } from "../shared/follow";
import { readTypeFile } from "../shared/reading-arguments";
import { type TraceSettings, traceWords } from "./arguments";
import { TracePrinter } from "./event-view";
import { HeldCommand } from "./held-command";
import { ShownMaps } from "./shown-maps";

const SURVEY_MS = 100;
export default command({
  summary: "Load an object, attach it, and print its events",
  description: `Each program is attached where its section name or an attach keyword says, and every ring and
perf buffer is printed as under --human. It runs until it is interrupted, and pins nothing, so nothing stays
however it ends. Records that found a buffer full are counted.`,
  example: "trace opens.bpf.o count 10",
  args: { file: objectFile, words: traceWords },
  async run({ file, words }, context) {
    context.signals.postpone();
    const { out } = context;
    // A command's output would spoil that of a machine's format.
    const isForMachines = out.json !== undefined || out.isCsv || words.settings(1).folded;
    const child = words.command && new HeldCommand(words.command, isForMachines ? STDERR : STDOUT);
    try {
      const pid = child?.pid ?? 0;
      const seen = words.comparesPid ? pidSeenBy(BpfObject.read(file), pid) : pid;
      await runTrace(file, words.settings(pid, seen), child, context);
      const status = child && !child.isRunning ? await child.ended : 0;
      if (status !== 0) throw new CommandError("", { status });
    } finally {
      await child?.end();
    }
  },
});

async function runTrace(
  file: string,
  settings: TraceSettings,
  child: HeldCommand | undefined,
  context: Context,
): Promise<void> {
  const { out } = context;
  using borrowed = new Resources();
  const attach = settings.attach.map(({ program, target }) => ({
    program,
    target: target(borrowed),
  }));
  using trace = start(file, settings, attach, borrowed, context);
  const [sampled] = attach.flatMap(({ target }) => ("pid" in target ? (target.pid ?? []) : []));
  using shown = new ShownMaps(trace, settings, child?.pid ?? sampled, context);
  const kinds = trace.buffers.flatMap((it) => it.kinds);
  for (const [name] of settings.as) {
    if (!shown.hasMember(name) && !kinds.some(({ view }) => view.members.has(name))) {
      throw new CommandError(`as: no buffer or shown map has a member '${name}'`);
    }
  }
  const printer = new TracePrinter(trace.buffers, out, settings.count ?? Infinity);
  announce(trace, out);

  const surveys = shown.needsSurveys ? setInterval(() => shown.survey(), SURVEY_MS) : undefined;
  borrowed.defer(() => clearInterval(surveys));
  let hasShown = false;
  const stream: Stream<unknown> = {
    batches(stopper) {
      child?.ended.then(stopper.stop);
      child?.release();
      if (trace.isOnlyIterators && !child && settings.duration === undefined) stopper.stop();
      return trace.turns(printer, stopper);
    },
    // The printer has had the turn's events, and keeps to the count itself.
    print: (_, left) => (printer.isDone ? left : 0),
    async finish() {
      trace.detach();
      hasShown = await shown.print();
      if (settings.coverage) printCoverage(trace.instance, out);
    },
    loss: () => ({ count: trace.lost, unit: "events", why: "their buffer was full" }),
  };
  await follow(settings, context, stream);
  if (trace.untested > 0)
    out.warn(
      `${trace.untested} records were too short for their type or of an unknown one, so 'where' left them out`,
    );
  if (printer.count > 0 || hasShown) return;
  const advice = kinds.map(({ view }) => view.advice).find(Boolean);
  if (advice) out.warn(advice);
  if (trace.buffers.length === 0)
    out.note("no map or variable has changed, and nothing was printed");
  else out.note(settings.where === undefined ? "no events came" : "no events matched");
}

function printCoverage(instance: Instance, out: Output): void {
  const coverage = readCoverage(...instance.programs.map(({ name }) => instance.program(name)));
  out.result({ coverage }, coverageText(coverage));
}

function start(
  file: string,
  settings: TraceSettings,
  attach: TraceOptions["attach"],
  borrowed: Resources,
  context: Context,
): ObjectTrace {
  const type = settings.type.findLast((it) => typeof it === "string");
  const { object, options } = prepareLoad(file, { ...settings, type }, context, borrowed);
  const recordTypes = Object.fromEntries(
    settings.type.flatMap((it) => (typeof it === "string" ? [] : [[it.map, it.name]])),
  );
  const traceOptions: TraceOptions = {
    ...options,
    attach,
    recordTypes,
    typeFile: settings.types === undefined ? undefined : readTypeFile(settings.types),
    where: settings.where,
    as: Object.fromEntries(settings.as),
    printk: settings.printk,
    mountTracefs: !context.options.nomount,
  };
  return reword(
    { ...loadFailure(context), only: VerifierError },
    () => new ObjectTrace(object, traceOptions),
  );
}

function announce({ buffers, countsAllLosses }: ObjectTrace, out: Output): void {
  for (const { name, kinds, explanation, isLeftOut } of buffers) {
    const hint = kinds.length > 0 ? "" : `; 'type ${name}=NAME' chooses a type`;
    if (isLeftOut) out.warn(`'${name}' is left out, since its records lack what 'where' names`);
    else out.warn(`'${name}' is read as ${explanation}${hint}`);
    for (const it of isLeftOut ? [] : kinds) {
      if (it.isLeftOut) out.warn(`'${it.name}' is left out, since it lacks what 'where' names`);
      else out.guessed(it.view.guesses);
    }
  }
  if (!countsAllLosses)
    out.warn(
      "the programs could not be made to count lost events or to clear their records, so losses in a ring buffer go unnoticed, and a member that is not written may show stale bytes",
    );
}
