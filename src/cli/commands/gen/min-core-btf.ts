import { within } from "../../../base";
import { writeOutputFile } from "../../../file";
import { MinimalBtf, NoBtfExtError } from "../../../gen";
import { command } from "../../command";
import { word } from "../../grammar/combinators";
import { someWords, withUsage } from "../../grammar/word-list";
import type { Output } from "../../output/output";
import { type Failure, reword } from "../../reword";
import { readBtfArgument } from "../btf/file";
import { bothErrors } from "../shared/libbpf-errors";

function addObject(minimal: MinimalBtf, path: string, out: Output): void {
  const recording = (reason: string): string =>
    `error recording relocations for ${path}: ${reason}`;
  const parsing = (cause: string, reason: string): string =>
    bothErrors(out, `failed to parse BPF object '${path}': ${cause}`, recording(reason));
  const { bytes } = reword(
    { message: ({ reason }) => parsing(reason, reason), status: "errno" },
    () => readBtfArgument(path),
  );
  const message = ({ error, reason }: Failure): string =>
    error instanceof NoBtfExtError
      ? parsing("section .BTF.ext not found", reason)
      : recording(reason);
  reword({ message, status: "errno" }, () => within(path, () => minimal.add(bytes)));
}

export default command({
  summary: "Reduce a kernel's BTF to what some objects' CO-RE relocations need",
  description: `The result is for a kernel that has no BTF of its own: give it to 'prog load' as
kernel_btf, or to libbpf as btf_custom_path. It fits only that kernel and those objects.`,
  example: "gen min_core_btf vmlinux.btf small.btf app.bpf.o",
  args: {
    input: withUsage(3, word("INPUT", "The kernel's whole BTF, raw or in an ELF file.")),
    output: word("OUTPUT", "The reduced BTF, raw. It appears whole or not at all."),
    objects: someWords("OBJECT", "A BPF object that is to load on that kernel."),
  },
  run({ input, output, objects }, { out }) {
    const minimal = reword(
      {
        message: ({ reason }) =>
          bothErrors(
            out,
            `failed parsing '${input}' BTF file: ${reason}`,
            `failed to allocate info structure: ${reason}`,
          ),
        status: "errno",
      },
      () => new MinimalBtf(readBtfArgument(input).btf),
    );
    for (const path of objects) addObject(minimal, path, out);
    reword({ message: ({ reason }) => `error saving btf file: ${reason}`, status: "errno" }, () =>
      writeOutputFile(output, minimal.encode()),
    );
  },
});
