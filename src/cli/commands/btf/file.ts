import { FormatError, hasErrno, NumberedFormatError } from "../../../base";
import { type Btf, isRawBtf, NoBtfSectionError, parseBtfFile } from "../../../btf";
import { isElf } from "../../../elf";
import { viewBtfFile } from "../../../host";
import { EINVAL, EIO, EISDIR, ENODATA } from "../../../uapi";
import { NOT_ELF } from "../shared/libbpf-errors";

/** Reads a file's BTF. A failure has the error number that libbpf gives it, for `withErrno`. */
export function readBtfArgument(path: string, base?: Btf): { btf: Btf; bytes: Buffer } {
  let bytes: Buffer | undefined;
  try {
    bytes = viewBtfFile(path);
    return { btf: parseBtfFile(bytes, base), bytes };
  } catch (error) {
    if (hasErrno(error, EISDIR)) throw new NumberedFormatError(`${path} is a directory`, EIO);
    if (!bytes || !(error instanceof FormatError)) throw error;
    throw new NumberedFormatError(`${path}: ${error.message}`, errnoFor(error, bytes));
  }
}

function errnoFor(error: FormatError, bytes: Buffer): number {
  if (bytes.length < 2) return EIO;
  if (error instanceof NoBtfSectionError) return ENODATA;
  return isRawBtf(bytes) || isElf(bytes) ? EINVAL : NOT_ELF;
}
