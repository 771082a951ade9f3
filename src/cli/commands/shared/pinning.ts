import { SystemError } from "../../../base/errors";
import { PinTransaction } from "../../../host/bpffs/pin-transaction";
import type { Handle } from "../../../sys/handle";
import type { Context } from "../../command";
import { CommandError, errnoStatus } from "../../errors";

/** Makes all the pins of `action` or none, even if a signal arrives meanwhile. */
export async function pinAtomically(
  { options, signals }: Context,
  action: (pins: PinTransaction) => void,
): Promise<void> {
  signals.postpone();
  using pins = new PinTransaction({ mayMount: !options.nomount });
  action(pins);
  await signals.check();
  pins.commit();
}

/** The work of `prog pin`, `map pin` and `link pin`. */
export async function pinHandle(handle: Handle, path: string, context: Context): Promise<void> {
  await pinAtomically(context, (pins) => {
    pins.prepareFile(path);
    try {
      pins.pin(handle.fd, path);
    } catch (error) {
      if (!(error instanceof SystemError)) throw error;
      throw new CommandError(error.message, { status: errnoStatus(error.errno), cause: error });
    }
  });
  context.out.done();
}
