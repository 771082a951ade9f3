import { SystemError } from "../../../base";
import { PinTransaction } from "../../../host";
import type { Handle } from "../../../sys";
import { EINVAL } from "../../../uapi";
import type { Context } from "../../command";
import { type Command, command } from "../../command";
import { errnoStatus } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { needing, word } from "../../grammar/combinators";
import { reword } from "../../reword";
import type { Selector } from "./selector";

/** Makes all the changes of `action` or none, even if a signal arrives meanwhile. */
export async function pinAtomically<T>(
  { options, signals, out }: Context,
  action: (transaction: PinTransaction) => T,
  onShortLived: (message: string) => void = out.warn,
): Promise<T> {
  using transaction = new PinTransaction({
    mount: !options.nomount,
    whyNotMounted: "no BPF file system found, not mounting it due to --nomount option",
    onWarning: onShortLived,
    beforeStep: () => signals.postpone(),
  });
  const result = action(transaction);
  await signals.check();
  transaction.commit();
  return result;
}

export async function pinHandle(handle: Handle, path: string, context: Context): Promise<void> {
  await pinAtomically(context, (transaction) => {
    transaction.prepareFile(path);
    reword({ only: SystemError, status: "errno" }, () => transaction.pinPrepared(handle, path));
  });
  context.out.done();
}

/** `prog pin`, `map pin` and `link pin`. */
export function pinCommand(
  selector: Argument<Selector<Handle>>,
  text: Pick<Command, "summary" | "description" | "example">,
): Command {
  const path = word(
    "FILE",
    "A free path in bpffs, which is mounted on its directory if that is empty.",
  );
  return command({
    ...text,
    args: { object: needing(3, selector, errnoStatus(EINVAL)), path },
    async run({ object, path }, context) {
      using handle = object.openOne();
      await pinHandle(handle, path, context);
    },
  });
}
