import { generateLightSkeleton, type SignatureScheme } from "../../../gen";
import { localKernelFacts } from "../../../object";
import { RelocationError } from "../../../relocate";
import { type Context, command } from "../../command";
import { reword, type Wording } from "../../reword";
import { signerFrom } from "../shared/signing";
import skeleton, { printSkeleton } from "./skeleton";

export default command({
  ...skeleton,
  run: ({ object }, context) => printSkeleton(object, light(object.signature, context), context),
});

function light(
  signature: SignatureScheme | undefined,
  { host, out, options }: Context,
): (bytes: Buffer, name: string) => string {
  const settings = {
    signer: signerFrom(options),
    signature,
    kernel: localKernelFacts({ host, onWarning: out.warn }),
    onWarning: out.warn,
  };
  const refused: Wording = {
    only: RelocationError,
    message: "failed to load object file",
    status: "errno",
  };
  return (bytes, name) => reword(refused, () => generateLightSkeleton(bytes, name, settings));
}
