import { type BoundDevice, boundDevice } from "../../../host";
import {
  Program,
  type ProgramHeader,
  programHeader,
  readJitedCode,
  readXlatedCode,
} from "../../../program";
import { openEach } from "../../../sys";
import { command } from "../../command";
import { CommandError } from "../../errors";
import type { Output } from "../../output/output";
import { saveFile } from "../../output/save";
import { reword } from "../../reword";
import { chosenIds, withChoice } from "../shared/snapshot";
import { codeKind, dumpKeywords } from "./dump-arguments";
import { type CodePrinter, jitedPrinter, printXlated, xlatedPrinter } from "./dump-printers";
import { programSelector } from "./selector";
import { programHeaderLine } from "./view";

/** One of several programs that a selector matched. */
interface Dumped {
  readonly header: ProgramHeader;
  readonly device: BoundDevice | undefined;
  print(): void;
}

function saveCode(parts: readonly { bytes: Buffer }[], path: string, out: Output): void {
  saveFile(path, Buffer.concat(parts.map(({ bytes }) => bytes)), {
    openFailure: `can't open file ${path}`,
    writeFailure: "error writing output file",
    // The code holds the kernel's addresses.
    mode: 0o600,
  });
  out.done();
}

function* loadedPrograms(ids: readonly number[], print: CodePrinter): Generator<Dumped> {
  for (const program of openEach(ids, Program.byId)) {
    const info = program.info();
    yield {
      header: programHeader(program.name(info), info),
      device: boundDevice(info),
      print: () => print(program),
    };
  }
}

function printEach(out: Output, programs: Iterable<Dumped>): void {
  let separator = "";
  out.beginList();
  for (const { header, device, print } of programs) {
    if (out.json) {
      out.item({ ...header, insns: print });
    } else {
      out.text(separator + programHeaderLine(header, device));
      print();
    }
    separator = "\n";
  }
  out.endList();
}

function requireCompatible(
  given: ReturnType<typeof dumpKeywords.parse>,
  programs: number,
  out: Output,
): void {
  const { file, visual } = given;
  if (programs > 1 && (file !== undefined || visual))
    throw new CommandError("several programs matched");
  if (file !== undefined && (given.opcodes || visual || given.linum)) {
    throw new CommandError("'file' is not compatible with 'opcodes', 'visual', or 'linum'");
  }
  if (out.json && visual) throw new CommandError("'visual' is not compatible with JSON output");
}

export default command({
  summary: "Disassemble a loaded program",
  description: `Source lines and function prototypes are shown if the program was loaded with BTF.
Calls are named from /proc/kallsyms. Machine code is in AT&T syntax on x86-64. If a tag or a name
matches several programs, each is shown under its own heading.`,
  example: "prog dump xlated name filter linum",
  args: { kind: codeKind, selector: withChoice(programSelector), given: dumpKeywords },
  async run({ kind, selector, given }, context) {
    const { out } = context;
    const { file } = given;
    const ids = selector.readEach((it) => it.info().id);
    requireCompatible(given, ids.length, out);

    let print: CodePrinter;
    if (file !== undefined) {
      print = (it) =>
        saveCode(kind === "xlated" ? [readXlatedCode(it)] : readJitedCode(it), file, out);
    } else if (kind === "jited") print = await jitedPrinter(context, given);
    else print = xlatedPrinter(context, given);

    reword("can't get prog info", () => {
      // A pin can be opened by those who may not open a program by its id.
      if (ids.length === 1) selector.readEach(print);
      else printEach(out, loadedPrograms(ids, print));
    });
  },
  fromSnapshot({ kind, selector, given }, { out }, snapshot) {
    if (kind === "jited") throw new CommandError("a snapshot has no machine code, only 'xlated'");
    const ids = chosenIds(snapshot, "program", selector.choice);
    requireCompatible(given, ids.length, out);
    const print = (id: number): void => {
      const { code, kernel } = snapshot.code(id);
      if (given.file === undefined) printXlated(code, kernel, given, out);
      else saveCode([code], given.file, out);
    };
    if (ids.length === 1) return print(ids[0] as number);
    const matches = snapshot.listings.programs.filter(({ id }) => ids.includes(id));
    const dumped = matches.map((it): Dumped => {
      const { id, type, name, tag, gpl_compatible, run_time_ns, run_cnt, recursion_misses } = it;
      const header = {
        id,
        type,
        name,
        tag,
        gpl_compatible,
        run_time_ns,
        run_cnt,
        recursion_misses,
      };
      return { header, device: it.dev, print: () => print(id) };
    });
    printEach(out, dumped);
  },
});
