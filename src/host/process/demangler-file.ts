import { readFileSync } from "node:fs";

/** The single executable has this among its assets instead. */
export function readDemangler(): Uint8Array<ArrayBuffer> {
  return readFileSync(require.resolve("gecko-profiler-demangle/index_bg.wasm"));
}
