import { isKernelBefore } from "../host/kernel/uname";
import { BPF_MAP_TYPE_PROG_ARRAY } from "../uapi/bpf";
import type { Program } from "./program";
import { usedMapsOfType } from "./used-maps";

/** True too if one of its maps cannot be seen. */
export function mayMakeTailCalls(program: Program): boolean {
  return usedMapsOfType(program, BPF_MAP_TYPE_PROG_ARRAY)?.length !== 0;
}

/**
 * Why nothing may be loaded against this program (CVE-2026-92485). The load itself damages a
 * trampoline that is in use, so there is no safe trial, and another tracer can come at any time.
 */
export function trampolineHazard(target: Program): string | undefined {
  const isAffected = !isKernelBefore(7, 0) && isKernelBefore(7, 2, 6);
  if (!isAffected || !mayMakeTailCalls(target)) return undefined;
  return "it makes tail calls, and on Linux 7.0 to 7.2.5 a second fentry or fexit on such a program can crash the machine; 7.2.6 has the fix";
}
