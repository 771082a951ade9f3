import { FormatError } from "../../../base";
import type { Output } from "../../output/output";

/** libbpf's own error number for a file that is not ELF. */
export const NOT_ELF = 4001;

/** Bad input for which libbpf has an error number other than EINVAL. */
export class NumberedFormatError extends FormatError {
  constructor(
    message: string,
    readonly errno: number,
  ) {
    super(message);
  }
}

/** bpftool reports some failures twice. Under JSON that would not be one value, so there it is once. */
export function bothErrors(out: Output, first: string, second: string): string {
  return out.json ? first : `${first}\nError: ${second}`;
}
