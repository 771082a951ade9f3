import { instantiate } from "../../wasm/instance";
import { readDemangler } from "./demangler-file";

type Glue = typeof import("gecko-profiler-demangle") & { __wbg_set_wasm(exports: unknown): void };

let demangler: { glue: Glue | undefined } | undefined;

export function isMangled(symbol: string): boolean {
  return /^_[ZR]/.test(symbol);
}

/** A symbol of C++ or Rust as people write it, without Rust's hash. Any other stays as it is, as all do without WebAssembly. */
export function demangle(symbol: string): string {
  if (!isMangled(symbol)) return symbol;
  demangler ??= { glue: loadDemangler() };
  return demangler.glue?.demangle_any(symbol) ?? symbol;
}

/** The package's entry point imports WebAssembly as a module, which Node 20 cannot. */
function loadDemangler(): Glue | undefined {
  const loaded: Glue = require("gecko-profiler-demangle/index_bg.js");
  const exports = instantiate(readDemangler(), { "./index_bg.js": { ...loaded } });
  if (!exports) return undefined;
  loaded.__wbg_set_wasm(exports);
  (exports as unknown as { __wbindgen_start(): void }).__wbindgen_start();
  return loaded;
}
