import { boundDevice } from "../../../host";
import { Program, programHeader, readJitedCode, readXlatedCode } from "../../../program";
import { openEach } from "../../../sys";
import { command } from "../../command";
import { CommandError } from "../../errors";
import type { Output } from "../../output/output";
import { saveFile } from "../../output/save";
import { reword } from "../../reword";
import { type CodeKind, codeKind, dumpKeywords } from "./dump-arguments";
import { type CodePrinter, graphPrinter, jitedPrinter, xlatedPrinter } from "./dump-printers";
import { programSelector } from "./selector";
import { programHeaderLine } from "./view";

function saveCode(program: Program, kind: CodeKind, path: string): void {
  const parts = kind === "xlated" ? [readXlatedCode(program)] : readJitedCode(program);
  saveFile(path, Buffer.concat(parts.map(({ bytes }) => bytes)), {
    openFailure: `can't open file ${path}`,
    writeFailure: "error writing output file",
    // The code holds the kernel's addresses.
    mode: 0o600,
  });
}

function printEach(out: Output, programs: Iterable<Program>, print: CodePrinter): void {
  let separator = "";
  out.beginList();
  for (const program of programs) {
    const info = program.info();
    const header = programHeader(program.name(info), info);
    if (out.json) {
      out.item({ ...header, insns: () => print(program) });
    } else {
      out.text(separator + programHeaderLine(header, boundDevice(info)));
      print(program);
    }
    separator = "\n";
  }
  out.endList();
}

export default command({
  summary: "Disassemble a loaded program",
  description: `Source lines and function prototypes are shown if the program was loaded with BTF.
Calls are named from /proc/kallsyms. Machine code is in AT&T syntax on x86-64. If a tag or a name
matches several programs, each is shown under its own heading.`,
  example: "prog dump xlated name filter linum",
  args: { kind: codeKind, selector: programSelector, given: dumpKeywords },
  async run({ kind, selector, given }, context) {
    const { out } = context;
    const { file, visual } = given;
    const ids = selector.readEach((it) => it.info().id);
    if (ids.length > 1 && (file !== undefined || visual)) {
      throw new CommandError("several programs matched");
    }
    if (file !== undefined && (given.opcodes || visual || given.linum)) {
      throw new CommandError("'file' is not compatible with 'opcodes', 'visual', or 'linum'");
    }
    if (out.json && visual) throw new CommandError("'visual' is not compatible with JSON output");

    let print: CodePrinter;
    if (file !== undefined) {
      print = (program) => {
        saveCode(program, kind, file);
        out.done();
      };
    } else if (kind === "jited") print = await jitedPrinter(context, given);
    else print = (visual ? graphPrinter : xlatedPrinter)(context, given);

    reword("can't get prog info", () => {
      // A pin can be opened by those who may not open a program by its id.
      if (ids.length === 1) selector.readEach(print);
      else printEach(out, openEach(ids, Program.byId), print);
    });
  },
});
