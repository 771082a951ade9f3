import { rawSyscall } from "../../native-shims/libc";
import { CLOCK_BOOTTIME, CLOCK_REALTIME, RLIMIT_MEMLOCK, timespec } from "../uapi/system";
import { decodeStruct, encodeStruct } from "./struct";
import { syscall } from "./syscall";

export function clockNanoseconds(clock: number): bigint {
  const bytes = encodeStruct(timespec, {});
  syscall("clock_gettime", clock, bytes);
  const { tv_sec, tv_nsec } = decodeStruct(timespec, bytes);
  return tv_sec * 1_000_000_000n + tv_nsec;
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
