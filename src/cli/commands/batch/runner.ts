import { type Fact, Host, kernelBtf, possibleCpuCount } from "../../../host";
import { loadCapstone } from "../../../insn";
import type { Context } from "../../command";
import { dispatch } from "../../dispatch";
import { CommandError } from "../../errors";
import { Signals } from "../../signals";
import { UpdateRun } from "./update-run";

/** Batch files within batch files. One that names itself ends here. */
const MAX_NESTING = 16;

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

/** Runs the commands of one batch, each as if in a process of its own. */
export class CommandRunner implements Disposable {
  private readonly host: CommandHost;
  private readonly signals = new Signals();
  private readonly context: Context;
  private updates: UpdateRun | undefined;

  constructor(outer: Context) {
    this.host = new CommandHost(outer.host);
    if (this.host.nesting > MAX_NESTING) {
      throw new CommandError(`batch files are nested more than ${MAX_NESTING} deep`);
    }
    this.context = { ...outer, host: this.host, signals: this.signals };
  }

  get isOutermost(): boolean {
    return this.host.nesting === 1;
  }

  /** The fast path. If it gives false, the command has not been run. */
  runAsUpdate(words: readonly string[]): boolean {
    if (words[0] !== "map" || words[1] !== "update") return false;
    if (!this.updates?.continuesWith(words)) {
      this.forget();
      this.updates = UpdateRun.startingAt(words, this.context);
    }
    return this.updates?.apply(words) ?? false;
  }

  async run(words: readonly string[]): Promise<void> {
    this.settle();
    try {
      await dispatch(words, this.context);
      if (this.signals.areHeld) await this.signals.check();
    } finally {
      this.forget();
    }
  }

  /** Before anything that may take long: the output so far is written, and nothing stays open. */
  settle(): void {
    this.forget();
    this.context.out.stdout.flush();
  }

  [Symbol.dispose](): void {
    this.forget();
  }

  private forget(): void {
    this.updates?.[Symbol.dispose]();
    this.updates = undefined;
    this.host[Symbol.dispose]();
    this.signals.release();
  }
}
