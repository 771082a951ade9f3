import { TsbpfError } from "../base/errors";

/** The part of @alexaltea/capstone-js that tsbpf uses. */
export interface Capstone {
  readonly ARCH_X86: number;
  readonly ARCH_ARM64: number;
  readonly MODE_64: number;
  readonly MODE_ARM: number;
  readonly OPT_SYNTAX: number;
  readonly OPT_SYNTAX_ATT: number;
  readonly Capstone: new (architecture: number, mode: number) => CapstoneDecoder;
}

export interface CapstoneDecoder {
  option(option: number, value: number): void;
  /** Decodes up to the end, or to the first bytes that are no instruction. */
  disasm_iter(
    bytes: Uint8Array,
    address: bigint,
    visit: (instruction: { size: number; mnemonic: string; op_str: string }) => void,
  ): number;
  close(): void;
}

/** Loads the disassembler: 3 MB of WebAssembly, which stay out of the bundle. */
export function loadCapstone(): Promise<Capstone> {
  if (!("WebAssembly" in globalThis)) {
    throw new TsbpfError(
      "the disassembler needs WebAssembly, which --jitless turns off; 'file FILE' saves the code for objdump",
    );
  }
  const instantiate = require("@alexaltea/capstone-js") as () => Promise<Capstone>;
  return instantiate();
}
