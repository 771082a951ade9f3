import { generateSkeleton, type SignatureScheme } from "../../../gen";
import { type Context, command } from "../../command";
import { CommandError, errnoStatus } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { libbpfErrno } from "../shared/libbpf-errors";
import { generateFrom, type NamedObject, namedObject, parseNamedObject } from "./arguments";

const FORMS: readonly SignatureScheme[] = ["all", "instructions"];

type SkeletonWords = NamedObject & { signature: SignatureScheme | undefined };

const skeletonWords: Argument<SkeletonWords> = {
  syntax: `${namedObject.syntax} [signature {${FORMS.join(" | ")}}]`,
  terms: [
    ...(namedObject.terms ?? []),
    {
      name: `signature {${FORMS.join(" | ")}}`,
      description: `What -S signs: all of the loader, as Linux 7.3 wants and as is the default, or its
instructions, as Linux 6.18 to 7.2 want.`,
    },
  ],
  parse(words) {
    let signature: SignatureScheme | undefined;
    const object = parseNamedObject(words, () => {
      if (!words.acceptExactly("signature")) return false;
      signature = FORMS.find((form) => words.acceptExactly(form));
      if (signature) return true;
      throw new CommandError(`expected 'all' or 'instructions', got: '${words.take()}'?`);
    });
    return { ...object, signature };
  },
};

export default command({
  summary: "Print a C header that embeds an object and loads it, with libbpf or without",
  description: `The header is for C and C++. It defines 'struct OBJECT_NAME', whose members are the object's
maps, programs, links, struct_ops and global variables, and the functions OBJECT_NAME__open,
__open_opts, __load, __open_and_load, __attach, __detach, __destroy and __elf_bytes.

With -L it is a light skeleton, which links without libbpf: it embeds a loader program, and its
members hold fds. -S -k KEY -i CERT signs that loader.

Define the types of the global variables before including it.`,
  example: "gen skeleton app.bpf.o name app",
  args: { object: skeletonWords },
  run: ({ object }, context) => printSkeleton(object, generateSkeleton, context),
});

export function printSkeleton(
  object: SkeletonWords,
  generate: (bytes: Buffer, name: string) => string,
  { out, options }: Context,
): void {
  if (object.signature && !options.sign) throw new CommandError("'signature' needs -S");
  out.text(generateFrom(object, generate, ({ error }) => errnoStatus(libbpfErrno(error))));
}
