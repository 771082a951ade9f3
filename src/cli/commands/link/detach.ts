import { hasErrno, SystemError, TsbpfError } from "../../../base/errors";
import { EOPNOTSUPP } from "../../../uapi/errno";
import { command } from "../../command";
import { CommandError } from "../../errors";
import { linkSelector } from "./selector";

const STATUS = 1;
const CANNOT_DETACH = "a link of this type ends only when its last pin and its last fd are gone";

/** Every failure of this command ends with status 1, as in bpftool. */
function withStatus<T>(action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof TsbpfError)) throw error;
    const message =
      error instanceof SystemError ? `failed link detach: ${error.reason}` : error.message;
    const notes = hasErrno(error, EOPNOTSUPP) ? [CANNOT_DETACH] : [];
    throw new CommandError(message, { status: STATUS, notes, cause: error });
  }
}

export default command({
  summary: "Detach a link from its hook, whoever holds it",
  description: `The link itself stays, with nothing attached, until its last pin and fd are gone. The
kernel does not allow this for probes, tracepoints, trampolines and iterators: remove their pins.`,
  args: {
    link: {
      ...linkSelector,
      parse: (words) =>
        withStatus(() => {
          if (words.remaining !== 2)
            throw new CommandError("link specifier is invalid or missing\n");
          return linkSelector.parse(words);
        }),
    },
  },
  run({ link }, { out }) {
    withStatus(() => {
      using handle = link.openOne();
      handle.detach();
    });
    out.done();
  },
});
