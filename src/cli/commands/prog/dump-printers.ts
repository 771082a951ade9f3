import { kernelAddresses } from "../../../host";
import { listXlated, loadCapstone } from "../../../insn";
import { listJited, type Program, readXlatedCode } from "../../../program";
import { printable } from "../../../text";
import type { Context } from "../../command";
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
