import { rawSyscall } from "../../native-shims/libc";
import { bpf_cmd_names } from "../uapi/bpf";
import type { Layout } from "../uapi/layout";
import { Fd } from "./fd";
import { encodeStruct, type StructInput } from "./struct";
import { systemError } from "./syscall";

/** bpf(2) without the throw, for loops where a failure is ordinary. A failure is -errno. */
export function rawBpf(command: number, attr: Buffer): number {
  return rawSyscall("bpf", command, attr, attr.length);
}

export function bpfCommandName(command: number): string {
  return `BPF_${bpf_cmd_names[command]?.toUpperCase()}`;
}

export function checkedBpf(command: number, result: number): number {
  if (result < 0) throw systemError(bpfCommandName(command), -result);
  return result;
}

/**
 * Runs a bpf(2) command, and gives back its attributes with what the kernel wrote into them.
 * An older kernel accepts a longer struct than it knows, as long as the rest is zero.
 */
export function bpf<L extends Layout>(command: number, layout: L, values: StructInput<L>): Buffer {
  const attr = encodeStruct(layout, values);
  checkedBpf(command, rawBpf(command, attr));
  return attr;
}

/** Runs a bpf(2) command whose result is a new file descriptor. */
export function bpfOpen<L extends Layout>(command: number, layout: L, values: StructInput<L>): Fd {
  return new Fd(checkedBpf(command, rawBpf(command, encodeStruct(layout, values))));
}
