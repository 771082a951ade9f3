import { ifPossible, SystemError } from "../base/errors";
import { type Capability, missingCapabilities } from "./capabilities";

/** Runs `action`. If the kernel refuses and `explain` finds the reason, the error carries it. */
export function explained<T>(action: () => T, explain: (errno: number) => string | undefined): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    const explanation = ifPossible(() => explain(error.errno));
    throw withExplanation(error, explanation);
  }
}

export function withExplanation(error: SystemError, explanation: string | undefined): SystemError {
  const { operation, errno, reason } = error;
  return explanation ? new SystemError(operation, errno, reason, { explanation }) : error;
}

/** Likely reasons for a refusal, by errno. A function is called only if its errno is met. */
export type Reasons = Readonly<Record<number, string | (() => string | undefined) | undefined>>;

/** Runs a system call. If the kernel refuses with one of these errnos, the error tells why. */
export function withReasons<T>(reasons: Reasons, action: () => T): T {
  return explained(action, (errno) => {
    const reason = reasons[errno];
    return typeof reason === "function" ? reason() : reason;
  });
}

export function missingCapabilityReason(capability: Capability): string | undefined {
  const lacks = missingCapabilities([capability]).length > 0;
  return lacks ? `this process lacks ${capability}` : undefined;
}
