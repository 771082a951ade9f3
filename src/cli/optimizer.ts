// V8 is tuned for programs that run for minutes. These settings suit the parts of a command that
// run for a fraction of a second. They change its speed and nothing else.
import { libc } from "../../native-shims/libc";
import { setV8Flags } from "../../native-shims/v8-flags";

/** V8 complains on standard error of a flag that it does not know, so other versions get none. */
const IS_KNOWN_V8 = ["11.", "12.", "13."].includes(process.versions.v8.slice(0, 3));

type Setting = readonly [flag: string, usual: string];

/** The young generation stays in memory already touched, which saves more than its collections cost. */
const SMALL_NURSERY: Setting = ["--semi-space-growth-factor=1", "--semi-space-growth-factor=2"];

/**
 * Small and quick compilations.
 * V8 must read a flag here only on the main thread: one that changes under a compilation in the
 * background, as the limits on inlining would, ends the process.
 */
const BRIEF_WORK: readonly Setting[] = [
  ["--no-turbo-inlining", "--turbo-inlining"],
  ["--no-turbo-loop-peeling", "--turbo-loop-peeling"],
  SMALL_NURSERY,
];

/** The baseline compiler costs more than it saves. A long loop still reaches the optimizing one. */
const COLD_WORK: readonly Setting[] = [["--no-sparkplug", "--sparkplug"]];

/** Node 20 starts the optimizing compiler for loops that end before it is done. Later ones wait. */
const PATIENCE: readonly Setting[] = process.versions.v8.startsWith("11.3.")
  ? [
      ["--interrupt-budget=500000", "--interrupt-budget=67584"],
      ["--no-minor-gc-task", "--minor-gc-task"],
    ]
  : [];

/** Runs work that is spread over many functions, and is done before thorough compiling would pay. */
export function asBriefWork(work: () => void): void {
  withSettings(BRIEF_WORK, work);
}

/** Runs work that calls the kernel, and hundreds of functions a few times each. */
export function asColdWork<T>(work: () => T): T {
  // With libc at hand, a flag is quick to set.
  libc();
  return withSettings([...COLD_WORK, ...PATIENCE], work);
}

/** Runs work that builds one result, in loops that are mostly short but grow with its input. */
export function asLightWork<T>(work: () => T): T {
  return withSettings([...PATIENCE, SMALL_NURSERY], work);
}

function withSettings<T>(settings: readonly Setting[], work: () => T): T {
  setV8Flag(settings.map((it) => it[0]).join(" "));
  try {
    return work();
  } finally {
    setV8Flag(settings.map((it) => it[1]).join(" "));
  }
}

/** A shorter listing is over before V8 optimizes anything. */
const PAUSE_AT = 100;
/** In a longer one, optimizing pays for itself. */
const RESUME_AT = 8000;

/**
 * Keeps V8's optimizing compiler idle through a listing of middle length. Its thread maps and
 * unmaps memory all the while, which slows the listing's system calls by more than it saves.
 */
export class OptimizerPause implements Disposable {
  private objects = 0;

  countObject(): void {
    this.objects++;
    if (this.objects === PAUSE_AT) setV8Flag("--no-opt");
    if (this.objects === RESUME_AT) setV8Flag("--opt");
  }

  [Symbol.dispose](): void {
    if (this.objects >= PAUSE_AT) setV8Flag("--opt");
  }
}

function setV8Flag(flag: string): void {
  if (IS_KNOWN_V8) setV8Flags(flag);
}
