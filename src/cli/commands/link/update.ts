import { command } from "../../command";
import { keywords, needing, ownKeyword } from "../../grammar/combinators";
import { reword } from "../../reword";
import { programSelector } from "../prog/selector";
import { linkSelector } from "./selector";

export default command({
  summary: "Swap the program of a link atomically",
  description: `Every event sees either the old program or the new one, and the link keeps its place
among the hook's other programs. The kernel allows this for cgroup, XDP, tcx, netkit, network
namespace, sockmap and iterator links.`,
  example: "link update pinned /sys/fs/bpf/filter_link pinned /sys/fs/bpf/filter_v2",
  args: {
    link: needing(4, linkSelector),
    program: programSelector,
    options: keywords(
      {
        expect: ownKeyword(
          needing(2, programSelector),
          "Fails unless this is the link's current program.",
        ),
      },
      (word) => `expected 'expect', got: '${word}'?`,
    ),
  },
  run({ link, program, options }, { out }) {
    using handle = link.openOne();
    using replacement = program.openOne();
    using expected = options.expect?.openOne();
    reword({ attempted: "can't update link" }, () => handle.update(replacement, expected));
    out.done();
  },
});
