/** The warnings of one call. Its result carries them, and a listener hears each as it comes. */
export class Warnings {
  readonly all: string[] = [];

  constructor(private readonly listener?: ((message: string) => void) | undefined) {}

  readonly add = (message: string): void => {
    this.all.push(message);
    this.listener?.(message);
  };
}

/** A result with what went amiss on the way to it, in words. */
export interface Warned {
  readonly warnings: readonly string[];
}
