import { command } from "../../command";
import { CommandError } from "../../errors";
import { reword } from "../../reword";
import { linkSelector } from "./selector";

/** Every failure of this command ends with status 1, as in bpftool. */
const STATUS = { status: 1 };

export default command({
  summary: "Detach a link from its hook, whoever holds it",
  description: `The link itself stays, with nothing attached, until its last pin and fd are gone. The
kernel does not allow this for probes, tracepoints, trampolines and iterators: remove their pins.`,
  example: "link detach id 7",
  args: {
    link: {
      ...linkSelector,
      parse: (words) =>
        reword(STATUS, () => {
          if (words.remaining !== 2)
            throw new CommandError("link specifier is invalid or missing\n");
          return linkSelector.parse(words);
        }),
    },
  },
  run({ link }, { out }) {
    reword(STATUS, () => {
      using handle = link.openOne();
      reword("failed link detach", () => handle.detach());
    });
    out.done();
  },
});
