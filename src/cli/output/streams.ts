import { ifPossible, SystemError } from "../../base";
import { requireWritable, writeFully } from "../../file";

// Plain fds throughout: `process.stdout` buffers without limit behind a slow reader.
export const STDIN = 0;
export const STDOUT = 1;
export const STDERR = 2;

/** Standard output takes no more. Not a TsbpfError, so that no command rewords it. */
export class OutputFailure extends Error {
  constructor(override readonly cause: SystemError) {
    super(`can't write to standard output: ${cause.reason}`);
  }
}

export function writeStdout(bytes: Uint8Array): void {
  onStdout(() => writeFully(STDOUT, bytes, "standard output"));
}

/** Waits for room, and fails as a write would if that can be foreseen. */
export function awaitStdout(): void {
  onStdout(() => requireWritable(STDOUT, "standard output"));
}

function onStdout(action: () => void): void {
  try {
    action();
  } catch (error) {
    throw error instanceof SystemError ? new OutputFailure(error) : error;
  }
}

export function writeStderr(text: string): void {
  ifPossible(() => writeFully(STDERR, Buffer.from(text), "standard error"));
}
