import { attach } from "../../../link/attach";
import { Resources } from "../../../sys/resources";
import { command } from "../../command";
import { needing, word } from "../../grammar/combinators";
import { programSelector } from "../prog/selector";
import { attachFailure, explaining, pinLinks } from "../shared/attaching";
import { pinAtomically } from "../shared/pinning";
import { linkTarget } from "./target-arguments";

export default command({
  summary: "Attach a loaded program, and pin the link",
  description: `The program stays attached until PATH is removed. If anything fails, nothing is left
attached or pinned.

TARGET is left out for a program that was loaded for one place: fentry, fexit, fmod_ret, tp_btf,
lsm, freplace, and iterators over everything of their kind.`,
  args: {
    program: needing(3, programSelector),
    path: word("PATH", "A free path in bpffs, for the link."),
    target: linkTarget,
  },
  async run({ program, path, target }, context) {
    using handle = program.openOne();
    using opened = new Resources();
    const place = target(opened);
    await pinAtomically(context, (pins) => {
      pins.prepareFile(path);
      using links = explaining(attachFailure(place), () =>
        attach(handle, place, context.host, { mountTracefs: !context.options.nomount }),
      );
      pinLinks(pins, links, path);
    });
    context.out.done();
  },
});
