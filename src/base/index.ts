// Errors, the stated limits, and helpers for bytes and records, which every other folder uses.

export { u32Bytes, viewOf } from "./bytes";
export {
  FormatError,
  hasErrno,
  ifPossible,
  NumberedFormatError,
  SystemError,
  systemCause,
  TsbpfError,
  UnsupportedPlatformError,
  unlessErrno,
  unlessRefused,
  within,
} from "./errors";
export type { ExactPath } from "./exact-path";
export { MAX_KEY_BYTES } from "./limits";
export { Recent } from "./recent";
export { definedMembers, groupBy } from "./records";
export type { Warned } from "./warnings";
