import { NumberedFormatError, systemCause, type TsbpfError } from "../../../base";
import type { Output } from "../../output/output";

/** libbpf's own error number for a file that is not ELF. */
export const NOT_ELF = 4001;

/** bpftool reports some failures twice. Under JSON that would not be one value, so there it is once. */
export function bothErrors(out: Output, first: string, second: string): string {
  return out.json ? first : `${first}\nError: ${second}`;
}

/** The number with which libbpf fails to open such an object. */
export function libbpfErrno(error: TsbpfError): number {
  return error instanceof NumberedFormatError
    ? error.errno
    : (systemCause(error)?.errno ?? NOT_ELF);
}
