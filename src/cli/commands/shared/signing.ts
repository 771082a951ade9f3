import { MAX_KEY_BYTES } from "../../../base";
import { readInputFile } from "../../../file";
import { Signer } from "../../../gen";
import { EINVAL } from "../../../uapi";
import { errnoStatus } from "../../errors";
import type { Options } from "../../grammar/options";
import { reword } from "../../reword";

/** The signer that `-S -k KEY -i CERT` name, or undefined without `-S`. */
export function signerFrom({ sign, k = "", i = "" }: Options): Signer | undefined {
  if (!sign) return undefined;
  const read = (path: string): Buffer => readInputFile(path, { limit: MAX_KEY_BYTES });
  return reword(
    { message: "failed to sign program", status: errnoStatus(EINVAL) },
    () => new Signer(read(k), read(i)),
  );
}
