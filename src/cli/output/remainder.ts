import { reportOutputFailure } from "./failure";
import { writeStdout } from "./streams";

/** Writes what `offerToStdout` left, and gives the exit status. */
export function writeRemainder(bytes: Uint8Array): number {
  try {
    writeStdout(bytes);
    return 0;
  } catch (error) {
    return reportOutputFailure(error as Error);
  }
}
