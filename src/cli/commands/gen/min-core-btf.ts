import { FormatError, within } from "../../../base/errors";
import { parseBtfExt } from "../../../btf/ext";
import { findSection, isElf, parseElf } from "../../../elf/file";
import { writeOutputFile } from "../../../file/input";
import { MinimalBtf } from "../../../gen/minimal-btf";
import { command } from "../../command";
import { word } from "../../grammar/combinators";
import { someWords, withUsage } from "../../grammar/word-list";
import type { Output } from "../../output/output";
import { readBtfArgument } from "../btf/file";
import { bothErrors, withErrno } from "../shared/libbpf-errors";

function addObject(minimal: MinimalBtf, path: string, out: Output): void {
  const recording = (reason: string): string =>
    `error recording relocations for ${path}: ${reason}`;
  const parsing = (cause: string, reason: string): string =>
    bothErrors(out, `failed to parse BPF object '${path}': ${cause}`, recording(reason));
  const { btf, bytes } = withErrno(
    (reason) => parsing(reason, reason),
    () => readBtfArgument(path),
  );
  const ext = withErrno(
    (reason) => parsing("section .BTF.ext not found", reason),
    () => {
      const section = isElf(bytes) ? findSection(parseElf(bytes), ".BTF.ext") : undefined;
      if (!section)
        throw new FormatError(`${path} is not a BPF object with code, compiled with -g`);
      return section.data;
    },
  );
  withErrno(recording, () => within(path, () => minimal.add(btf, parseBtfExt(ext, btf))));
}

export default command({
  summary: "Reduce a kernel's BTF to what some objects' CO-RE relocations need",
  description: `The result is for a kernel that has no BTF of its own: give it to 'prog load' as
kernel_btf, or to libbpf as btf_custom_path. It fits only that kernel and those objects.`,
  args: {
    input: withUsage(3, word("INPUT", "The kernel's whole BTF, raw or in an ELF file.")),
    output: word("OUTPUT", "The reduced BTF, raw. It appears whole or not at all."),
    objects: someWords("OBJECT", "A BPF object that is to load on that kernel."),
  },
  run({ input, output, objects }, { out }) {
    const minimal = withErrno(
      (reason) =>
        bothErrors(
          out,
          `failed parsing '${input}' BTF file: ${reason}`,
          `failed to allocate info structure: ${reason}`,
        ),
      () => new MinimalBtf(readBtfArgument(input).btf),
    );
    for (const path of objects) addObject(minimal, path, out);
    withErrno(
      (reason) => `error saving btf file: ${reason}`,
      () => writeOutputFile(output, minimal.encode()),
    );
  },
});
