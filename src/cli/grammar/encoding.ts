import { isUtf8 } from "node:buffer";
import { ifPossible } from "../../base";
import { readInputFile } from "../../file";
import { CommandError } from "../errors";

/** Node puts U+FFFD for bytes that are not UTF-8, which would silently change a path or a value. */
export function requireUtf8(argv: readonly string[]): void {
  const suspect = argv.find((argument) => argument.includes("\ufffd"));
  if (suspect === undefined) return;
  const bytes = ifPossible(() => readInputFile("/proc/self/cmdline"));
  if (bytes && !isUtf8(bytes)) {
    throw new CommandError(`the argument '${suspect}' is not UTF-8 text`);
  }
}
