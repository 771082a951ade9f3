// V8 is tuned for programs that run for minutes. These settings suit the parts of a command that
// run for a fraction of a second. They change its speed and nothing else.
import { setV8Flags } from "../../native-shims/v8-flags";

/** V8 complains on standard error of a flag that it does not know, so other versions get none. */
const KNOWN_V8 = /^1[123]\./;

type Setting = readonly [flag: string, usual: string];

/**
 * Small and quick compilations, and a young generation that stays in memory already touched.
 * V8 must read a flag here only on the main thread: one that changes under a compilation in the
 * background, as the limits on inlining would, ends the process.
 */
const BRIEF_WORK: readonly Setting[] = [
  ["--no-turbo-inlining", "--turbo-inlining"],
  ["--no-turbo-loop-peeling", "--turbo-loop-peeling"],
  ["--semi-space-growth-factor=1", "--semi-space-growth-factor=2"],
];

/** Runs work that is spread over many functions, and is done before thorough compiling would pay. */
export function asBriefWork(work: () => void): void {
  for (const [flag] of BRIEF_WORK) setV8Flag(flag);
  try {
    work();
  } finally {
    for (const [, usual] of BRIEF_WORK) setV8Flag(usual);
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
  if (KNOWN_V8.test(process.versions.v8)) setV8Flags(flag);
}
