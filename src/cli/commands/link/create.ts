import { attach, describeTarget, type LinkTarget } from "../../../link";
import { Resources } from "../../../sys";
import { command } from "../../command";
import { CommandError } from "../../errors";
import { needing, word } from "../../grammar/combinators";
import { reword } from "../../reword";
import { programSelector } from "../prog/selector";
import { pinAtomically } from "../shared/pinning";
import { linkTarget } from "./target-arguments";

export default command({
  summary: "Attach a loaded program, and pin the link",
  description: `The program stays attached until PATH is removed. If anything fails, nothing is left
attached or pinned.

TARGET is left out for a program that was loaded for one place: fentry, fexit, fmod_ret, tp_btf,
lsm, freplace, and iterators over everything of their kind.`,
  example: "link create name filter /sys/fs/bpf/filter_link dev eth0",
  args: {
    program: needing(3, programSelector),
    path: word("PATH", "A free path in bpffs, for the link."),
    target: linkTarget,
  },
  async run({ program, path, target }, context) {
    using handle = program.openOne();
    using opened = new Resources();
    const place = target(opened);
    await pinAtomically(
      context,
      (transaction) => {
        transaction.prepareFile(path);
        using links = reword({ attempted: attachFailure(place) }, () =>
          attach(handle, place, { host: context.host, mountTracefs: !context.options.nomount }),
        );
        links.pin(path, { transaction });
      },
      (why) => {
        throw new CommandError(`the link would not last: ${why}`);
      },
    );
    context.out.done();
  },
});

function attachFailure(target: LinkTarget): string {
  if (target.kind === "declared") return "can't attach the program";
  return `can't attach to ${describeTarget(target)}`;
}
