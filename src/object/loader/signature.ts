import { hasErrno, SystemError } from "../../base/errors";
import { REFUSALS, type SignatureScheme } from "../../gen/signing/forms";
import { assemble, exit, moveConstant } from "../../insn/assemble";
import { missingCapabilities } from "../../sys/capabilities";
import { SESSION_KEYRING } from "../../sys/keyring";
import { type Reasons, withReasons } from "../../sys/refusal";
import { E2BIG, EBADMSG, EINVAL, EOPNOTSUPP, EPERM } from "../../uapi/errno";
import { createLoaderMap, loadLoaderProgram } from "./run";

/** One of the kernel's own sets of trusted keys, the process's session keyring, or a keyring's id. */
export type Keyring = "builtin" | "secondary" | "platform" | "session" | number;

export const KEYRING_IDS = { builtin: 0, secondary: 1, platform: 2, session: SESSION_KEYRING };

const UNSUPPORTED: Reasons = {
  [E2BIG]: REFUSALS.unsupported,
  [EINVAL]: REFUSALS.unsupported,
  [EOPNOTSUPP]: REFUSALS.unsupported,
};

/** Offers a signature that cannot be read, with a map that is not frozen. No kernel loads that. */
function offerNonsense(keyring: number): void {
  const code = assemble(moveConstant(0, 0), exit);
  using map = createLoaderMap({ code, data: Buffer.alloc(8) }, true);
  loadLoaderProgram(code, map, { bytes: Buffer.alloc(1), form: "all", keyring })[Symbol.dispose]();
}

/**
 * A kernel whose signatures cover the data objects to the map first, and the other kind to the
 * signature. Both do so before any security module is asked, so this works where signatures are demanded.
 */
export function kernelSignatureForm(): SignatureScheme {
  try {
    withReasons(UNSUPPORTED, () => offerNonsense(KEYRING_IDS.builtin));
  } catch (error) {
    if (hasErrno(error, EBADMSG)) return "instructions";
    if (!hasErrno(error, EPERM) || missingCapabilities(["CAP_BPF"]).length > 0) throw error;
  }
  return "all";
}

/** The kernel looks for the keyring before all else, and gives only EINVAL if it finds none. */
export function keyringFault(keyring: number): string | undefined {
  try {
    offerNonsense(keyring);
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    if (error.errno === EINVAL) return REFUSALS.noKeyring;
  }
  return undefined;
}
