import { ifPossible, SystemError } from "../base/errors";
import type { Program } from "../program/program";
import { type Capability, missingCapabilities } from "../sys/capabilities";
import { bpf_attach_type_names, bpf_prog_type_names } from "../uapi/bpf";

/** The kernel refused with a bare errno, and tsbpf found out why. */
export class RefusalError extends SystemError {
  override name = "RefusalError";

  constructor(
    { operation, errno, reason }: SystemError,
    readonly explanation: string,
  ) {
    super(operation, errno, reason);
    this.message += `: ${explanation}`;
  }
}

/** Runs `action`. If the kernel refuses and `explain` finds the reason, the error carries it. */
export function explained<T>(action: () => T, explain: (errno: number) => string | undefined): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    const explanation = ifPossible(() => explain(error.errno));
    throw explanation ? new RefusalError(error, explanation) : error;
  }
}

export function missingCapabilityReason(capability: Capability): string | undefined {
  const lacks = missingCapabilities([capability]).length > 0;
  return lacks ? `this process lacks ${capability}` : undefined;
}

/** `program 12 (count_packets)` */
export function programLabel(program: Program): string {
  const info = program.info();
  const name = program.name(info);
  return `program ${info.id}${name && ` (${name})`}`;
}

export function wrongProgramType(
  program: Program,
  attachType: number,
  wanted: number,
): string | undefined {
  const { type } = program.info();
  if (type === wanted) return undefined;
  const rule = `${bpf_attach_type_names[attachType]} takes a program of type ${bpf_prog_type_names[wanted]}`;
  return `${rule}, and ${programLabel(program)} has type ${bpf_prog_type_names[type] ?? type}`;
}
