import { EINVAL } from "../../uapi";
import { CommandError, errnoStatus } from "../errors";
import type { Options } from "./options";

export function usesLoader({ useLoader, sign }: Options): boolean {
  return useLoader || sign;
}

/** `-S`, `-k` and `-i` come together or not at all. */
export function requireSigningOptions({ sign, k, i }: Options): void {
  const given = [k, i].filter((it) => it !== undefined).length;
  if (given === (sign ? 2 : 0)) return;
  const files = "-i <identity_x509_cert> and -k <private_key>";
  throw new CommandError(
    sign
      ? `${files} must be supplied with -S for signing`
      : `--sign (or -S) must be explicitly passed with ${files} to sign the programs`,
    { status: errnoStatus(EINVAL) },
  );
}
