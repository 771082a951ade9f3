import { type Code, codeOf, leb128, type Value, type Variable, variable } from "./code";
import { instantiate, type WasmInstance } from "./instance";

const MAGIC_AND_VERSION = [0x00, 0x61, 0x73, 0x6d, 1, 0, 0, 0];
const SECTIONS = { types: 1, functions: 3, memory: 5, exports: 7, code: 10 };
const [FUNCTION_TYPE, INTEGER, CALL, UNREACHABLE, END] = [0x60, 0x7f, 0x10, 0x00, 0x0b];
const [EXPORTED_FUNCTION, EXPORTED_MEMORY] = [0, 2];
const PAGE_BYTES = 64 * 1024;
const VARIABLES = Array.from({ length: 12 }, (_, index) => variable(index));

/** Its first variables are its parameters, and the others start as 0. It must end by `returnValue`. */
export type Routine = (...variables: Variable[]) => Code;

export interface WasmProgram {
  readonly memory: ArrayBuffer;
  readonly main: WasmInstance["main"];
}

export class ModuleBuilder {
  private readonly types: Code[] = [];
  private readonly bodies: Uint8Array[] = [];

  /** Gives a function that makes a call of the routine. */
  define(parameterCount: number, routine: Routine): (...args: Value[]) => Code {
    const index = this.types.length;
    this.types.push([
      FUNCTION_TYPE,
      list(new Array(parameterCount).fill(INTEGER)),
      list([INTEGER]),
    ]);
    const locals = list([[VARIABLES.length - parameterCount, INTEGER]]);
    this.bodies.push(sized(bytesOf([locals, routine(...VARIABLES), UNREACHABLE, END])));
    return (...args) => [args.map(codeOf), CALL, index];
  }

  /** `main` is the last routine that was defined. */
  instantiate(memoryBytes: number): WasmProgram | undefined {
    const { types, bodies } = this;
    const exports = [
      [name("main"), EXPORTED_FUNCTION, types.length - 1],
      [name("memory"), EXPORTED_MEMORY, 0],
    ];
    const instance = instantiate(
      Buffer.concat([
        bytesOf(MAGIC_AND_VERSION),
        section(SECTIONS.types, list(types)),
        section(SECTIONS.functions, list(types.map((_, index) => index))),
        section(SECTIONS.memory, list([[0, leb128(Math.ceil(memoryBytes / PAGE_BYTES))]])),
        section(SECTIONS.exports, list(exports)),
        section(SECTIONS.code, leb128(bodies.length), ...bodies),
      ]),
    );
    return instance && { main: instance.main, memory: instance.memory.buffer };
  }
}

const list = (items: Code): Code => [leb128(items.length), items];
const name = (text: string): Code => list([...Buffer.from(text)]);
const sized = (...parts: Uint8Array[]): Uint8Array => {
  const content = Buffer.concat(parts);
  return Buffer.concat([bytesOf(leb128(content.length)), content]);
};

function section(id: number, start: Code, ...rest: Uint8Array[]): Uint8Array {
  return Buffer.concat([bytesOf([id]), sized(bytesOf(start), ...rest)]);
}

/** Flattening is slow, so each piece of code goes through it only once. */
function bytesOf(code: Code): Uint8Array {
  return new Uint8Array((code as readonly unknown[]).flat(Infinity) as number[]);
}
