import { isInFirstPidNamespace } from "../../../host";
import { VerifierError } from "../../../object";
import { Resources } from "../../../sys";
import { ObjectTrace, type TraceOptions } from "../../../trace";
import { type Context, command } from "../../command";
import { CommandError } from "../../errors";
import type { Output } from "../../output/output";
import { STDERR, STDOUT } from "../../output/streams";
import { reword } from "../../reword";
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
const OTHER_PIDS =
  "$pid is COMMAND's pid in this pid namespace, and bpf_get_current_pid_tgid gives that in the host's, so they will not match; run tsbpf in the host's, as with docker --pid=host";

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
    if (words.comparesPid && !isInFirstPidNamespace()) out.warn(OTHER_PIDS);
    // A command's output would spoil that of a machine's format.
    const isForMachines = out.json !== undefined || out.isCsv || words.settings(1).folded;
    const child = words.command && new HeldCommand(words.command, isForMachines ? STDERR : STDOUT);
    try {
      await runTrace(file, words.settings(child?.pid ?? 0), child, context);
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
  using shown = new ShownMaps(trace.instance, settings, child?.pid ?? sampled, context);
  for (const [name] of settings.as) {
    if (!shown.hasMember(name) && !trace.buffers.some(({ view }) => view?.members.has(name))) {
      throw new CommandError(`as: no buffer or shown map has a member '${name}'`);
    }
  }
  const printer = new TracePrinter(trace.buffers, out, settings.count ?? Infinity);
  announce(trace, settings, out);

  const surveys = shown.needsSurveys ? setInterval(() => shown.survey(), SURVEY_MS) : undefined;
  borrowed.defer(() => clearInterval(surveys));
  const stream: Stream<unknown> = {
    batches(stopper) {
      child?.ended.then(stopper.stop);
      child?.release();
      return trace.turns(printer, stopper);
    },
    // The printer has had the turn's events, and keeps to the count itself.
    print: (_, left) => (printer.isDone ? left : 0),
    async finish() {
      trace.detach();
      await shown.print();
    },
    loss: () => ({ count: trace.lost, unit: "events", why: "their buffer was full" }),
  };
  await follow(settings, context, stream);
  if (trace.untested > 0)
    out.warn(`${trace.untested} records were too short for their type, so 'where' left them out`);
  if (printer.count === 0 && trace.buffers.length > 0)
    out.note(settings.where === undefined ? "no events came" : "no events matched");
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

function announce(
  { buffers, countsAllLosses }: ObjectTrace,
  { printk, show, folded }: TraceSettings,
  out: Output,
): void {
  for (const { name, type, explanation, isLeftOut } of buffers) {
    if (isLeftOut) out.warn(`'${name}' is left out, since its records lack what 'where' names`);
    else
      out.warn(
        `'${name}' is read as ${explanation}${type ? "" : `; 'type ${name}=NAME' chooses a type`}`,
      );
  }
  if (!countsAllLosses)
    out.warn(
      "the programs could not be made to count lost events, so those of a ring buffer go unnoticed",
    );
  if (buffers.length === 0 && !printk && show.length === 0 && !folded) {
    out.warn("the object has no ring or perf buffer; 'printk' and 'show MAP_NAME' print more");
  }
}
