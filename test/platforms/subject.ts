import { once } from "node:events";
import { fixture, nativeFixture } from "../support/harness";

const IS_ARM64 = process.arch === "arm64";

export const hooksObject = () => fixture("platform/hooks", IS_ARM64 ? "arm64" : undefined);
export const subjectFile = () =>
  nativeFixture("platform/subject", IS_ARM64 ? "native-arm64" : undefined);

/** Starts the program of subject.native.c. `round` has it pass every probe once. */
export async function startSubject(sandbox) {
  const child = sandbox.spawn([subjectFile()]);
  await once(child.stdout, "data");
  return {
    pid: child.pid,
    file: subjectFile(),
    round: () => child.stdin.write("\n") && once(child.stdout, "data"),
  };
}
