export interface WasmInstance {
  readonly main: (...args: number[]) => number;
  /** Its buffer is replaced whenever it grows. */
  readonly memory: { readonly buffer: ArrayBuffer };
}

declare const WebAssembly:
  | {
      Module: new (bytes: Uint8Array) => object;
      Instance: new (module: object, imports: object) => { exports: WasmInstance };
    }
  | undefined;

/**
 * There is no instance under `--jitless`, nor under a limit on address space, of which each
 * reserves gigabytes.
 */
export function instantiate(code: Uint8Array, imports: object = {}): WasmInstance | undefined {
  if (typeof WebAssembly === "undefined") return undefined;
  try {
    return new WebAssembly.Instance(new WebAssembly.Module(code), imports).exports;
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

/** The bytes of the typed array that AssemblyScript keeps at an address. */
export function contentsOf({ memory: { buffer } }: WasmInstance, array: number): Uint8Array {
  const [, start, length] = new Uint32Array(buffer, array >>> 0, 3);
  return new Uint8Array(buffer, start, length);
}
