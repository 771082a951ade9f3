import { contentsOf, instantiate, type WasmInstance } from "../../wasm/instance";
import type { HeaderContext } from "../c/header-context";
import type { Selection } from "../c/portable/body";
import code from "../c/portable/entry.ts?wasm";
import type { Fault, Spelling } from "../c/portable/requests";

/** The work on more might not fit into the 4 GiB that WebAssembly can address. */
const MAX_INPUT_BYTES = 128 * 1024 * 1024;

/** Gives `writeBody` as WebAssembly, where that can run. portable/entry.ts is the other side. */
export function compiledBodyWriter(
  context: HeaderContext,
): ((selection: Selection, roots: Int32Array) => void) | undefined {
  const { words, starts, kinds, used, strings, endId } = context.records;
  if (words.byteLength + strings.length > MAX_INPUT_BYTES) return undefined;
  let input: ArrayBufferView[] = [];
  let spelling = Buffer.alloc(0);
  const contents = (array: number): Uint8Array => contentsOf(instance as WasmInstance, array);
  const instance = instantiate(Buffer.from(code, "base64"), {
    entry: {
      fetchInput(...arrays: number[]): void {
        input.forEach(({ buffer, byteOffset, byteLength }, i) => {
          contents(arrays[i] as number).set(new Uint8Array(buffer, byteOffset, byteLength));
        });
      },
      write: (array: number, length: number) => context.write(contents(array), length),
      prepareSpelling(what: Spelling, subject: number, position: number): number {
        spelling = Buffer.from(context.spelling(what, subject, position));
        return spelling.length;
      },
      fetchSpelling: (array: number, start: number) => contents(array).set(spelling, start),
      refuse: (fault: Fault, id: number) => context.refuse(fault, id),
    },
  });
  if (!instance) return undefined;
  return (selection, roots) => {
    input = [words, starts, kinds, used, strings, roots];
    instance.main(
      selection,
      context.pointerSize,
      words.length,
      endId,
      strings.length,
      roots.length,
    );
  };
}
