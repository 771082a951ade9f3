import { isLibcLoaded, libc } from "./libc";

/** `v8::V8::SetFlagsFromString`, which Node exports for addons. */
const SET_FLAGS = "void _ZN2v82V818SetFlagsFromStringEPKc(const char *)";

type V8Module = Pick<typeof import("node:v8"), "setFlagsFromString">;

/** `v8.setFlagsFromString`. Where possible without `node:v8`, which takes milliseconds to load. */
export function setV8Flags(flags: string): void {
  (directSetter() ?? v8Module().setFlagsFromString)(flags);
}

/** Node 20 still offers the binding under the module. Its notice of deprecation is never printed. */
function v8Module(): V8Module {
  if (!process.versions.node.startsWith("20.")) return require("node:v8");
  return (process as unknown as { binding(name: "v8"): V8Module }).binding("v8");
}

function directSetter(): ((flags: string) => void) | undefined {
  try {
    return isLibcLoaded() ? libc().function(SET_FLAGS) : undefined;
  } catch {
    return undefined;
  }
}
