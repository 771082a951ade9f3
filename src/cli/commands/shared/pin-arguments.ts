import { EINVAL } from "../../../uapi/errno";
import { errnoStatus } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { needing, word } from "../../grammar/combinators";

/** The arguments of every `pin` command. */
export function pinArguments<T>(selector: Argument<T>): {
  object: Argument<T>;
  path: Argument<string>;
} {
  return {
    object: needing(3, selector, errnoStatus(EINVAL)),
    path: word("FILE", "A free path in bpffs, which is mounted on its directory if that is empty."),
  };
}
