import { interfaceName } from "../../native-shims/libc";
import { SystemError, TsbpfError } from "../base/errors";
import { type Capability, missingCapabilities } from "../sys/capabilities";
import { EACCES, EPERM } from "../uapi/errno";
import type { Diagnosis } from "./diagnosis/types";

/** The kernel refused a part of an object. Its `cause` is the SystemError, where there is one. */
export class LoadError extends TsbpfError {
  override name = "LoadError";
}

/** The kernel refused a program. */
export class VerifierError extends LoadError {
  override name = "VerifierError";

  constructor(
    message: string,
    /** The program's name. */
    readonly program: string,
    /** The verifier's whole log. Empty if the kernel refused the program before verifying it. */
    readonly log: string,
    /** The statement at which the verifier stopped, as `file.c:12: text`. */
    readonly source: string | undefined,
    cause: SystemError,
    /** The refusal in the terms of the source. Undefined if the verifier made no complaint. */
    readonly diagnosis?: Diagnosis,
  ) {
    super(message, { cause });
  }
}

/** `Operation not permitted; this process lacks CAP_BPF`, when a missing capability may be why. */
export function refusalReason(
  { errno, reason, explanation }: SystemError,
  needs: readonly Capability[],
): string {
  if (explanation) return `${reason}; ${explanation}`;
  const missing = errno === EPERM || errno === EACCES ? missingCapabilities(needs) : [];
  return missing.length > 0 ? `${reason}; this process lacks ${missing.join(" and ")}` : reason;
}

/** Runs one step of a load, and says what the step was if a system call in it fails. */
export function step<T>(
  what: string,
  action: () => T,
  needs: readonly Capability[] = ["CAP_BPF"],
): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    throw new LoadError(`can't ${what}: ${refusalReason(error, needs)}`, { cause: error });
  }
}

/** Says in a message that a device was involved. The kernel itself gives only an errno. */
export function offloadPlace(device: number | undefined): string {
  if (!device) return "";
  return ` on ${interfaceName(device) ?? `device ${device}`}, whose driver must support BPF offload`;
}
