import { writeSnapshot } from "../../../machine";
import { command } from "../../command";
import { UsageError } from "../../errors";
import { flag, keywords, ownKeyword } from "../../grammar/combinators";
import type { Words } from "../../grammar/words";
import { reword } from "../../reword";

export default command({
  summary: "Save the whole machine's BPF state in one file",
  description: `The file is a tar archive of mode 0600. It has every program, map, link, attachment, pin and
holder, each program's instructions and BTF, and the kernel's features. --from FILE answers from it,
without root and on any machine, and diff compares with it.`,
  example: "snapshot file node.tar entries",
  args: {
    file: {
      syntax: "file FILE",
      parse(words: Words) {
        if (!words.acceptExactly("file")) throw new UsageError("expected 'file FILE'");
        return words.take();
      },
    },
    settings: keywords(
      {
        entries: ownKeyword(flag, "Also save the entries of each map that map save can."),
      },
      (unexpected) => `expected 'entries', got: '${unexpected}'?`,
    ),
  },
  async run({ file, settings: { entries } }, { out, signals }) {
    // A signal must not leave the temporary file behind.
    signals.hold();
    const machine = await reword({ attempted: "can't take a snapshot" }, () =>
      writeSnapshot(file, { entries, onProgress: () => signals.check() }),
    );
    for (const what of machine.unseen) out.warn(`left out: ${what}`);
    out.done();
  },
});
