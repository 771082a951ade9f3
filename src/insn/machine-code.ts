import type { Capstone, CapstoneDecoder } from "./capstone";
import type { SourceLine } from "./source";

/** As `process.arch` names them. */
export type Architecture = "x64" | "arm64";

/** What the JIT compiler made of one function. */
export interface JitedFunction {
  readonly bytes: Buffer;
  /** Where it lies in the kernel, unless that is hidden. */
  readonly address: bigint | undefined;
  readonly prototype: string | undefined;
  readonly lines: readonly SourceLine[];
}

export type MachineInstruction = {
  /** From the start of the function. */
  readonly offset: number;
  readonly size: number;
  /** With its prefixes: `lock addq`. Bytes that are no instruction give `(bad)`. */
  readonly mnemonic: string;
  readonly operands: string;
  /** Where a direct call leads. */
  readonly callee: bigint | undefined;
};

const SHORTEST_INSTRUCTION = { x64: 1, arm64: 4 };

/** Disassembles all of `bytes`, which lie at `address`. x86-64 is in AT&T syntax. */
export function disassembleMachineCode(
  capstone: Capstone,
  architecture: Architecture,
  bytes: Uint8Array,
  address: bigint,
): MachineInstruction[] {
  const instructions: MachineInstruction[] = [];
  let offset = 0;
  const add = (size: number, mnemonic: string, operands: string): void => {
    const target = /^(callq?|bl)$/.test(mnemonic) ? /^#?(0x[\da-f]+)$/.exec(operands)?.[1] : "";
    const callee = target ? BigInt(target) : undefined;
    instructions.push({ offset, size, mnemonic, operands, callee });
    offset += size;
  };
  const decoder = openDecoder(capstone, architecture);
  try {
    while (offset < bytes.length) {
      decoder.disasm_iter(bytes.subarray(offset), address + BigInt(offset), (it) =>
        add(it.size, it.mnemonic, it.op_str),
      );
      const undecoded = Math.min(SHORTEST_INSTRUCTION[architecture], bytes.length - offset);
      if (undecoded > 0) add(undecoded, "(bad)", "");
    }
  } finally {
    decoder.close();
  }
  return instructions;
}

function openDecoder(capstone: Capstone, architecture: Architecture): CapstoneDecoder {
  if (architecture === "arm64")
    return new capstone.Capstone(capstone.ARCH_ARM64, capstone.MODE_ARM);
  const decoder = new capstone.Capstone(capstone.ARCH_X86, capstone.MODE_64);
  decoder.option(capstone.OPT_SYNTAX, capstone.OPT_SYNTAX_ATT);
  return decoder;
}
