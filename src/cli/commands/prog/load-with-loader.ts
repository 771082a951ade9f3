import { type Keyring, LoadError, loadThroughLoader } from "../../../object";
import { command } from "../../command";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { needing } from "../../grammar/combinators";
import { reword, type Wording } from "../../reword";
import { signerFrom } from "../shared/signing";
import { objectFile } from "./load-arguments";
import { loadFailure, reportingOptions } from "./load-report";
import { readAnyObject } from "./load-settings";

const KEYRINGS = ["session", "builtin", "secondary", "platform"] as const;

/** bpftool ignores every word after the file. */
const loaderWords: Argument<{ keyring: Keyring | undefined; ignored: string[] }> = {
  syntax: `[keyring {${KEYRINGS.join(" | ")} | ID}]`,
  parse(words) {
    let keyring: Keyring | undefined;
    const ignored: string[] = [];
    while (words.remaining > 0) {
      if (words.acceptExactly("keyring")) {
        words.require(1);
        keyring = KEYRINGS.find((it) => words.acceptExactly(it)) ?? words.takeU32("a keyring");
      } else ignored.push(words.take());
    }
    return { keyring, ignored };
  },
};

export default command({
  summary: "Load an object through a loader program, and let it go again",
  example: "-S -k key.pem -i cert.pem prog load app.bpf.o",
  args: { file: needing(1, objectFile), rest: loaderWords },
  run({ file, rest: { keyring, ignored } }, context) {
    const { options, out } = context;
    if (keyring !== undefined && !options.sign) throw new CommandError("'keyring' needs -S");
    if (ignored.length > 0)
      out.warn(
        `with -L or -S nothing stays loaded or pinned, so '${ignored.join(" ")}' is ignored`,
      );
    const object = reword({ message: "failed to open object file" }, () =>
      readAnyObject(file, context),
    );
    const signer = signerFrom(options);
    const failure: Wording = {
      ...loadFailure(context),
      // bpftool has no `Error:` line for what the kernel refuses.
      message: ({ error }) => (error instanceof LoadError ? "" : "failed to load object file"),
      status: "errno",
    };
    const load = { ...reportingOptions(context), signer, keyring };
    reword(failure, () => loadThroughLoader(object, load))[Symbol.dispose]();
  },
});
