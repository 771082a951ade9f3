import { kernelAddresses } from "../../../host";
import { type KernelAddresses, listXlated, loadCapstone, type XlatedCode } from "../../../insn";
import { listJited, type Program, readXlatedCode } from "../../../program";
import { printable } from "../../../text";
import type { Context } from "../../command";
import type { Output } from "../../output/output";
import { codeGraph } from "./dump-graph-view";
import { type DumpDetail, jitedView, xlatedView } from "./dump-view";

type XlatedDetail = DumpDetail & { readonly visual?: boolean | undefined };

/** Prints one program's code: under JSON, as one value. */
export type CodePrinter = (program: Program) => void;

export function xlatedPrinter({ out, host }: Context, detail: XlatedDetail): CodePrinter {
  return (program) => printXlated(readXlatedCode(program), host.get(kernelAddresses), detail, out);
}

export function printXlated(
  code: XlatedCode,
  kernel: KernelAddresses,
  detail: XlatedDetail,
  out: Output,
): void {
  if (detail.visual) for (const piece of codeGraph(code, kernel, detail)) out.text(piece);
  else out.longList(xlatedView(code.bytes, detail), listXlated(code, kernel));
}

export async function jitedPrinter(
  { out, host }: Context,
  detail: DumpDetail,
): Promise<CodePrinter> {
  const capstone = await host.get(loadCapstone);
  const kernel = host.get(kernelAddresses);
  return (program) => {
    const functions = listJited(program, capstone, kernel);
    out.beginList();
    for (const { bytes, prototype, name, instructions } of functions) {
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
