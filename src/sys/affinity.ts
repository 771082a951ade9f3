import { rawSyscall } from "../../native-shims/libc";
import { syscall } from "./syscall";

/** Room for the most CPUs that a kernel can be built for. */
const MASK_BYTES = 8192 / 8;
const THIS_THREAD = 0;

/** Runs `action` with this thread on one CPU. Undefined, with nothing run, if it may not use that CPU. */
export function onCpu<T>(cpu: number, action: () => T): T | undefined {
  const before = Buffer.alloc(MASK_BYTES);
  syscall("sched_getaffinity", THIS_THREAD, MASK_BYTES, before);
  const only = Buffer.alloc(MASK_BYTES);
  only[cpu >> 3] = 1 << (cpu & 7);
  if (rawSyscall("sched_setaffinity", THIS_THREAD, MASK_BYTES, only) < 0) return undefined;
  try {
    return action();
  } finally {
    rawSyscall("sched_setaffinity", THIS_THREAD, MASK_BYTES, before);
  }
}
