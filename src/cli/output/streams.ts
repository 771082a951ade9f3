import { ifPossible, SystemError } from "../../base";
import { writeFully } from "../../file";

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
  try {
    writeFully(STDOUT, bytes, "standard output");
  } catch (error) {
    throw error instanceof SystemError ? new OutputFailure(error) : error;
  }
}

export function writeStderr(text: string): void {
  ifPossible(() => writeFully(STDERR, Buffer.from(text), "standard error"));
}
