import { kernelAddresses } from "../../../host/kernel/kallsyms";
import { loadCapstone } from "../../../insn/capstone";
import { type Architecture, disassembleMachineCode } from "../../../insn/machine-code";
import { sourceLineCursor } from "../../../insn/source";
import { listXlated } from "../../../insn/xlated";
import { readJitedCode, readXlatedCode } from "../../../program/code";
import type { Program } from "../../../program/program";
import { printable } from "../../../text/printable";
import type { Context } from "../../command";
import { CommandError } from "../../errors";
import { codeGraph } from "./dump-graph-view";
import { type DumpDetail, jitedView, xlatedView } from "./dump-view";

/** Prints one program's code: under JSON, as one value. */
export type CodePrinter = (program: Program) => void;

export function xlatedPrinter({ out, host }: Context, detail: DumpDetail): CodePrinter {
  return (program) => {
    const code = readXlatedCode(program);
    out.longList(xlatedView(code.bytes, detail), listXlated(code, host.get(kernelAddresses)));
  };
}

export function graphPrinter({ out, host }: Context, detail: DumpDetail): CodePrinter {
  return (program) => {
    const code = readXlatedCode(program);
    for (const piece of codeGraph(code, host.get(kernelAddresses), detail)) out.text(piece);
  };
}

export async function jitedPrinter(
  { out, host }: Context,
  detail: DumpDetail,
): Promise<CodePrinter> {
  const capstone = await host.get(loadCapstone);
  const kernel = host.get(kernelAddresses);
  // No other architecture gets as far as opening a program.
  const architecture = process.arch as Architecture;
  return (program) => {
    const functions = readJitedCode(program);
    if (program.info().ifindex !== 0) {
      throw new CommandError("can't disassemble a device's machine code; 'file' saves it");
    }
    out.beginList();
    for (const { bytes, address, prototype, lines } of functions) {
      const name = address ? (kernel.nameAt(address) ?? `0x${address.toString(16)}`) : "unknown";
      const lineAt = sourceLineCursor(lines);
      const decoded = disassembleMachineCode(capstone, architecture, bytes, address ?? 0n);
      const instructions = decoded.map((it) => ({
        ...it,
        source: lineAt(it.offset),
        calleeName: it.callee ? kernel.nameAt(it.callee) : undefined,
      }));
      const insns = (): void => out.list(jitedView(bytes, detail), instructions);
      if (out.json) {
        out.item({ proto: prototype, name, insns });
      } else {
        out.text(`${prototype ? `${printable(prototype)}:\n` : ""}${name}:\n`);
        insns();
        out.text("\n");
      }
    }
    out.endList();
  };
}
