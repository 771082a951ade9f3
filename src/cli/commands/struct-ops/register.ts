import type { StructOpsRegistration } from "../../../object";
import { command } from "../../command";
import { CommandError, UsageError } from "../../errors";
import { keywords, optional, word } from "../../grammar/combinators";
import type { Output } from "../../output/output";
import { reword } from "../../reword";
import { OBJECT_KEYWORDS, objectFile } from "../prog/load-arguments";
import { loadFailure, reportingOptions, warnOfUnkeptArrays } from "../prog/load-report";
import { configureObject, readObject } from "../prog/load-settings";
import { pinAtomically } from "../shared/pinning";

const linkDirectory = optional(
  word("LINK_DIR", "Where the links of maps in .struct_ops.link are pinned, each under its name."),
);

const { set, resize, only } = OBJECT_KEYWORDS;
const KEYWORDS = { set, resize, only };

export default command({
  summary: "Load an object, and register each of its struct_ops maps",
  description: `All are registered or none is. A map in .struct_ops stays until it is unregistered. A map
in .struct_ops.link stays only while its link does, so it needs LINK_DIR. A sched_ext scheduler that the
kernel throws out at once is an error, with the reason from the kernel's log.`,
  example: "struct_ops register cubic.bpf.o",
  args: {
    file: objectFile,
    directory: {
      ...linkDirectory,
      parse(words) {
        const isKeyword = words.remaining > 1 && Object.hasOwn(KEYWORDS, words.peek() ?? "");
        const directory = isKeyword ? undefined : linkDirectory.parse(words);
        if (words.remaining > 0 && !Object.hasOwn(KEYWORDS, words.peek() ?? ""))
          throw new UsageError();
        return directory;
      },
    },
    settings: keywords(KEYWORDS, (got) => `expected 'set', 'resize' or 'only', got: '${got}'?`),
  },
  async run({ file, directory, settings }, context) {
    const original = reword({ message: "" }, () => readObject(file, context));
    const object = configureObject(original, settings, context);
    const chosen = settings.only.length > 0 ? settings.only : undefined;
    const registered = await pinAtomically(context, (transaction) => {
      using instance = reword(loadFailure(context), () =>
        object.load({ ...reportingOptions(context), only: chosen, transaction }),
      );
      if (!instance.hasStructOps) throw new CommandError(`no struct_ops found in ${file}`);
      if (directory !== undefined) {
        reword({ message: "can't mount bpffs for pinning" }, () =>
          transaction.prepareDirectory(directory),
        );
      }
      const registrations = instance.registerStructOps({ linkDirectory: directory, transaction });
      warnOfUnkeptArrays(instance, context);
      return registrations;
    });
    for (const it of registered) report(it, directory, context.out);
    context.out.done();
  },
});

function report(
  { id, name, kernel_struct_ops, link_id }: StructOpsRegistration,
  directory: string | undefined,
  out: Output,
): void {
  const ids = link_id === undefined ? `id ${id}` : `map id ${id} link id ${link_id}`;
  out.note(`Registered ${kernel_struct_ops} ${name} ${ids}`);
  if (link_id === undefined || directory !== undefined) return;
  out.warn(`without LINK_DIR the link ends now, and ${name} is unregistered again`);
}
