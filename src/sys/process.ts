import { rawSyscall } from "../../native-shims/libc";
import { CLOCK_BOOTTIME, CLOCK_REALTIME, RLIMIT_MEMLOCK } from "../uapi/system";

export function clockNanoseconds(clock: number): bigint {
  // A struct timespec. The call fails only for a clock that does not exist.
  const time = new BigInt64Array(2);
  rawSyscall("clock_gettime", clock, time);
  return (time[0] as bigint) * 1_000_000_000n + (time[1] as bigint);
}

/** When the machine started, in nanoseconds since the epoch. */
export function bootTime(): bigint {
  // A pause between the two clocks makes it too early, and can tip a time into the second before.
  const sample = (): bigint => clockNanoseconds(CLOCK_REALTIME) - clockNanoseconds(CLOCK_BOOTTIME);
  return BigInt64Array.of(sample(), sample(), sample()).sort()[2] as bigint;
}

/** Kernels before 5.11 charge BPF memory to this limit. On later ones a refusal does no harm. */
export function raiseMemlockLimit(): void {
  rawSyscall("prlimit64", 0, RLIMIT_MEMLOCK, new Uint8Array(16).fill(0xff));
}
