import { TsbpfError } from "../base/errors";

/** The machine is looked at this often, unless that would take more than a tenth of the time. */
const [SHORTEST_PAUSE_MS, PAUSE_PER_LOOK] = [250, 9];
/** One slow look must not hide new programs for long. */
const LONGEST_PAUSE_MS = 5000;

export type TracedProgram = {
  readonly id: number;
  readonly name: string;
  /** If so, a verdict may come from a program that it has called. */
  readonly makesTailCalls: boolean;
};

/** What a look at the machine has found since the last. */
export interface TraceChange {
  readonly added: readonly TracedProgram[];
  /** The programs, namespaces, cgroups and steps that are not traced, each with the reason. */
  readonly untraced: readonly string[];
}

/** Looks at the machine once, and again while the event loop runs. Nothing is said twice. */
export class Looks implements Disposable {
  readonly untraced: string[] = [];
  readonly first: TraceChange;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly look: () => TraceChange,
    private readonly onChange: ((change: TraceChange) => void) | undefined,
  ) {
    this.first = this.news(look());
    this.lookAfter(SHORTEST_PAUSE_MS);
  }

  [Symbol.dispose](): void {
    clearTimeout(this.timer);
  }

  private news({ added, untraced }: TraceChange): TraceChange {
    const fresh = [...new Set(untraced)].filter((it) => !this.untraced.includes(it));
    this.untraced.push(...fresh);
    return { added, untraced: fresh };
  }

  private lookAfter(pauseMs: number): void {
    this.timer = setTimeout(() => {
      const start = performance.now();
      const change = this.news(this.lookIfPossible());
      const pause = Math.min(LONGEST_PAUSE_MS, PAUSE_PER_LOOK * (performance.now() - start));
      this.lookAfter(Math.max(SHORTEST_PAUSE_MS, pause));
      if (change.added.length + change.untraced.length > 0) this.onChange?.(change);
    }, pauseMs).unref();
  }

  private lookIfPossible(): TraceChange {
    try {
      return this.look();
    } catch (error) {
      if (!(error instanceof TsbpfError)) throw error;
      return { added: [], untraced: [`programs that were attached meanwhile: ${error.message}`] };
    }
  }
}
