import { TsbpfError } from "../base/errors";
import { Host } from "../host/host";
import { kernelAddresses } from "../host/kernel/kallsyms";
import { type Capstone, loadCapstone } from "../insn/capstone";
import {
  type Architecture,
  disassembleMachineCode,
  type JitedFunction,
  type MachineInstruction,
} from "../insn/machine-code";
import { type SourceLine, sourceLineCursor } from "../insn/source";
import { type KernelAddresses, type ListedInstruction, listXlated } from "../insn/xlated";
import { readJitedCode, readXlatedCode } from "./code";
import type { Program } from "./program";

export type JitedInstruction = MachineInstruction & {
  /** Set where a line of source starts. */
  readonly source: SourceLine | undefined;
  readonly calleeName: string | undefined;
};

export interface JitedListing extends JitedFunction {
  /** The kernel's symbol, or else the address. */
  readonly name: string;
  readonly instructions: readonly JitedInstruction[];
}

/**
 * A program's BPF instructions as the verifier rewrote them, with their source lines.
 * @throws TsbpfError if the kernel hides the code, as under kernel.kptr_restrict.
 * @kernel Linux 4.13
 */
export function* disassembleXlated(program: Program): Generator<ListedInstruction> {
  using host = new Host();
  yield* listXlated(readXlatedCode(program), host.get(kernelAddresses));
}

/**
 * The machine code of each of a program's functions. x86-64 is in AT&T syntax.
 * @throws TsbpfError if the kernel hides the code, as under kernel.kptr_restrict.
 * @kernel Linux 4.13
 */
export async function disassembleJited(program: Program): Promise<JitedListing[]> {
  using host = new Host();
  return listJited(program, await loadCapstone(), host.get(kernelAddresses));
}

export function listJited(
  program: Program,
  capstone: Capstone,
  kernel: KernelAddresses,
): JitedListing[] {
  const functions = readJitedCode(program);
  if (program.info().ifindex !== 0) {
    throw new TsbpfError("can't disassemble a device's machine code; 'file' saves it");
  }
  // No other architecture gets as far as opening a program.
  const architecture = process.arch as Architecture;
  return functions.map((code) => {
    const { bytes, address, lines } = code;
    const name = address ? (kernel.nameAt(address) ?? `0x${address.toString(16)}`) : "unknown";
    const lineAt = sourceLineCursor(lines);
    const instructions = disassembleMachineCode(capstone, architecture, bytes, address ?? 0n).map(
      (it) => ({
        ...it,
        source: lineAt(it.offset),
        calleeName: it.callee ? kernel.nameAt(it.callee) : undefined,
      }),
    );
    return { ...code, name, instructions };
  });
}
