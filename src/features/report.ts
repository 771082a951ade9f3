import { TsbpfError } from "../base/errors";
import { readTextIfPossible } from "../file/input";
import { deviceIndex, type NetDevice } from "../host/devices";
import { hasCapability, suspendCapabilities } from "../sys/capabilities";
import { raiseMemlockLimit } from "../sys/process";
import { bpf_func_id_names, bpf_map_type_names, bpf_prog_type_names } from "../uapi/bpf";
import { CAP_BPF, CAP_NET_ADMIN, CAP_PERFMON, CAP_SYS_ADMIN } from "../uapi/system";
import { type InstructionFeature, probeInstructionFeatures } from "./instructions";
import { supportsMapType } from "./maps";
import { availableHelpers, hasBpfSyscall, supportsProgramType } from "./programs";
import { probeSystemConfig, type SystemConfig } from "./system";

export interface ProbeOptions {
  /** Asks what this network device can run itself, instead of the kernel. */
  readonly device?: NetDevice | undefined;
  /** Also tries the helpers whose use the kernel warns of in its log. */
  readonly full?: boolean | undefined;
  /** Asks what a user without capabilities can do. */
  readonly unprivileged?: boolean | undefined;
  /** Tries no helper, which saves thousands of trial programs and nine tenths of the time. */
  readonly withoutHelpers?: boolean | undefined;
}

export interface ProgramTypeSupport {
  readonly name: string;
  readonly supported: boolean;
  /** Those that it may call, of `helpersTried`. */
  readonly helpers: readonly string[];
}

export interface BpfSupport {
  readonly programTypes: readonly ProgramTypeSupport[];
  readonly mapTypes: Readonly<Record<string, boolean>>;
  readonly helpersTried: readonly string[];
  readonly instructions: Readonly<Record<InstructionFeature, boolean>>;
}

export interface FeatureReport {
  /** Undefined for a device. */
  readonly system: SystemConfig | undefined;
  /** Undefined if the kernel has no bpf(2). */
  readonly bpf: BpfSupport | undefined;
}

const PRIVILEGES = { CAP_SYS_ADMIN, CAP_BPF, CAP_NET_ADMIN, CAP_PERFMON };
const NOISY_HELPERS = ["trace_printk", "trace_vprintk", "probe_write_user"];
const OFFLOADABLE = ["sched_cls", "xdp", "hash", "array"];

/**
 * Finds out what the kernel supports, by offering it small programs and maps.
 * @throws TsbpfError if capabilities are missing and `unprivileged` is not given.
 * @throws SystemError for an unknown device.
 * @kernel any; one without bpf(2) is reported as such
 */
export function probeFeatures(options: ProbeOptions = {}): FeatureReport {
  const ifindex = options.device === undefined ? undefined : deviceIndex(options.device);
  if (!options.unprivileged) requirePrivileges();
  raiseMemlockLimit();
  using _ = options.unprivileged ? suspendCapabilities(Object.values(PRIVILEGES)) : undefined;
  return {
    system: ifindex ? undefined : probeSystemConfig(),
    bpf: hasBpfSyscall() ? probeBpf(ifindex, options) : undefined,
  };
}

/** Without these, a refusal would be mistaken for a lack of support. */
function requirePrivileges(): void {
  const lastKnown = Number(readTextIfPossible("/proc/sys/kernel/cap_last_cap") ?? CAP_BPF);
  const needed = Object.entries(lastKnown >= CAP_BPF ? PRIVILEGES : { CAP_SYS_ADMIN });
  const missing = needed.filter(([, number]) => !hasCapability(number)).map(([name]) => name);
  if (missing.length === 0) return;
  throw new TsbpfError(
    `missing ${missing.join(", ")}, required for full feature probing; run as root or use 'unprivileged'`,
  );
}

function probeBpf(ifindex: number | undefined, { full, withoutHelpers }: ProbeOptions): BpfSupport {
  // Number 0 of each table is "unspec".
  const numbers = (names: readonly string[], wanted: (name: string) => boolean): number[] =>
    names.flatMap((name, number) => (number > 0 && wanted(name) ? number : []));
  const isCandidate = (type: string): boolean => !ifindex || OFFLOADABLE.includes(type);
  const helpers = numbers(
    bpf_func_id_names,
    (name) => !withoutHelpers && (full || !NOISY_HELPERS.includes(name)),
  );
  const helperNames = bpf_func_id_names.map((name) => `bpf_${name}`);
  const named = (ids: readonly number[]): string[] => ids.map((id) => helperNames[id] as string);
  return {
    programTypes: numbers(bpf_prog_type_names, isCandidate).map((type) => {
      const supported = supportsProgramType(type, ifindex);
      const available = supported ? availableHelpers(type, helpers, ifindex) : [];
      return { name: bpf_prog_type_names[type] as string, supported, helpers: named(available) };
    }),
    mapTypes: Object.fromEntries(
      numbers(bpf_map_type_names, isCandidate).map((type) => [
        bpf_map_type_names[type],
        supportsMapType(type, ifindex),
      ]),
    ),
    helpersTried: named(helpers),
    instructions: probeInstructionFeatures(ifindex),
  };
}
