import { readElfOrBtf, writeOutputFile } from "../../../file";
import { LinkerError, linkObjects, type ObjectFile } from "../../../gen";
import { command } from "../../command";
import { word } from "../../grammar/combinators";
import { someWords, withUsage } from "../../grammar/word-list";
import { reword } from "../../reword";

const failedToLink = (input: string, reason: string, errno: number): string =>
  `failed to link '${input}': ${reason} (${errno})`;

function* read(paths: readonly string[]): Generator<ObjectFile> {
  for (const name of paths) {
    const bytes = reword(
      { message: ({ reason, errno }) => failedToLink(name, reason, errno), status: "errno" },
      () => readElfOrBtf(name),
    );
    yield { name, bytes };
  }
}

export default command({
  summary: "Link BPF objects into one",
  description: `Sections of one name are joined, externs and weak symbols are resolved, and BTF is merged
and de-duplicated. DWARF is left out. Externs that no input defines stay, for a later link or for the
loader. The inputs need BTF, so compile them with -g.`,
  example: "gen object app.bpf.o main.bpf.o helpers.bpf.o",
  args: {
    output: withUsage(
      2,
      word("OUTPUT_FILE", "Written once the whole output is ready. It may be an input."),
    ),
    inputs: someWords("INPUT_FILE", "A BPF object, compiled or linked."),
  },
  run({ output, inputs }) {
    const linked = reword(
      {
        message: ({ reason, errno, error }) =>
          error instanceof LinkerError
            ? failedToLink(error.input, reason, errno)
            : `failed to finalize ELF file: ${reason} (${errno})`,
        status: "errno",
      },
      () => linkObjects(read(inputs)),
    );
    reword({ message: "failed to create BPF linker instance" }, () =>
      writeOutputFile(output, linked),
    );
  },
});
