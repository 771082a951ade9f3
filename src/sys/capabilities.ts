import {
  _LINUX_CAPABILITY_VERSION_3,
  CAP_BPF,
  CAP_NET_ADMIN,
  CAP_PERFMON,
  CAP_SYS_ADMIN,
  user_cap_data_struct,
  user_cap_header_struct,
} from "../uapi/system";
import { encodeStruct } from "./struct";
import { syscall } from "./syscall";

const EFFECTIVE_OFFSET = user_cap_data_struct.fields.effective[1];

function transfer(call: "capget" | "capset", sets: Buffer): Buffer {
  const header = encodeStruct(user_cap_header_struct, { version: _LINUX_CAPABILITY_VERSION_3 });
  syscall(call, header, sets);
  return sets;
}

function currentSets(): Buffer {
  return transfer("capget", Buffer.alloc(2 * user_cap_data_struct.size));
}

/** Where a capability's bit is in the effective set, of which each struct holds 32 bits. */
function effectiveBit(capability: number): { byte: number; mask: number } {
  const word = (capability >> 5) * user_cap_data_struct.size + EFFECTIVE_OFFSET;
  return { byte: word + ((capability >> 3) & 3), mask: 1 << (capability & 7) };
}

/** `capability` is a CAP_* number. */
export function hasCapability(capability: number): boolean {
  const { byte, mask } = effectiveBit(capability);
  return (currentSets().readUInt8(byte) & mask) !== 0;
}

/** This thread does without the capabilities until the result is disposed. */
export function suspendCapabilities(capabilities: readonly number[]): Disposable {
  const before = currentSets();
  const reduced = Buffer.from(before);
  for (const { byte, mask } of capabilities.map(effectiveBit)) {
    reduced.writeUInt8(reduced.readUInt8(byte) & ~mask, byte);
  }
  transfer("capset", reduced);
  return { [Symbol.dispose]: () => void transfer("capset", before) };
}

const CAPABILITIES = { CAP_BPF, CAP_PERFMON, CAP_NET_ADMIN, CAP_SYS_ADMIN };

export type Capability = keyof typeof CAPABILITIES;

/** Those of `wanted` that this process lacks. For BPF, CAP_SYS_ADMIN stands in for the others. */
export function missingCapabilities(wanted: readonly Capability[]): Capability[] {
  return missingFrom(wanted, hasCapability);
}

/** The same for any process. `has` takes a CAP_* number. */
export function missingFrom(
  wanted: readonly Capability[],
  has: (capability: number) => boolean,
): Capability[] {
  return has(CAP_SYS_ADMIN) ? [] : wanted.filter((it) => !has(CAPABILITIES[it]));
}

/** Why the kernel answers EPERM, without a log, to a program that needs these capabilities. */
export function whyProgramIsForbidden(needs: readonly Capability[]): string {
  const missing = missingCapabilities(needs);
  return missing.length > 0
    ? `this process lacks ${missing.join(" and ")}`
    : "this process has the capabilities, so a user namespace, lockdown, seccomp or a security module may forbid such programs";
}
