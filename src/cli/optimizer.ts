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
  (require("node:v8") as typeof import("node:v8")).setFlagsFromString(flag);
}
