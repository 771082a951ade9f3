import { isLibcLoaded, libc } from "./libc";

/** `v8::V8::SetFlagsFromString`, which Node exports for addons. */
const SET_FLAGS = "void _ZN2v82V818SetFlagsFromStringEPKc(const char *)";

/** `v8.setFlagsFromString`. If koffi is at hand, without `node:v8`, which takes milliseconds to load. */
export function setV8Flags(flags: string): void {
  (directSetter() ?? (require("node:v8") as typeof import("node:v8")).setFlagsFromString)(flags);
}

function directSetter(): ((flags: string) => void) | undefined {
  try {
    return isLibcLoaded() ? libc().function(SET_FLAGS) : undefined;
  } catch {
    return undefined;
  }
}
