import type { StructOpsRegistration } from "../../../object";
import { command } from "../../command";
import { CommandError, UsageError } from "../../errors";
import { optional, word } from "../../grammar/combinators";
import { reword } from "../../reword";
import { objectFile } from "../prog/load-arguments";
import { loadFailure, reportingOptions } from "../prog/load-report";
import { readObject } from "../prog/load-settings";
import { pinAtomically } from "../shared/pinning";

const linkDirectory = optional(
  word("LINK_DIR", "Where the links of maps in .struct_ops.link are pinned, each under its name."),
);

export default command({
  summary: "Load an object, and register each of its struct_ops maps",
  description: `All are registered or none is. A map in .struct_ops stays until it is unregistered. A map
in .struct_ops.link stays only while its link does, so it needs LINK_DIR.`,
  args: {
    file: objectFile,
    directory: {
      ...linkDirectory,
      parse(words) {
        if (words.remaining > 1) throw new UsageError();
        return linkDirectory.parse(words);
      },
    },
  },
  async run({ file, directory }, context) {
    const object = reword({ message: "" }, () => readObject(file, context));
    const registered = await pinAtomically(context, (transaction) => {
      using instance = reword(loadFailure(context, ""), () =>
        object.load({ ...reportingOptions(context), transaction }),
      );
      if (!instance.hasStructOps) throw new CommandError(`no struct_ops found in ${file}`);
      if (directory !== undefined) {
        reword({ message: "can't mount bpffs for pinning" }, () =>
          transaction.prepareDirectory(directory),
        );
      }
      return instance.registerStructOps({ linkDirectory: directory, transaction });
    });
    for (const line of registered.flatMap((it) => report(it, directory))) context.out.note(line);
    context.out.done();
  },
});

function report(
  { id, name, kernel_struct_ops, link_id }: StructOpsRegistration,
  directory: string | undefined,
): string[] {
  const registered = `Registered ${kernel_struct_ops} ${name}`;
  if (link_id === undefined) return [`${registered} id ${id}`];
  const line = `${registered} map id ${id} link id ${link_id}`;
  if (directory !== undefined) return [line];
  return [line, `tsbpf: without LINK_DIR the link ends now, and ${name} is unregistered again`];
}
