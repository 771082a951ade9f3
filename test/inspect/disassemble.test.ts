import { TrialProgram } from "../../src/features/trial";
import { loadCapstone } from "../../src/insn/capstone";
import { disassemble } from "../../src/insn/disassemble";
import { encodeInstructions } from "../../src/insn/instruction";
import { disassembleMachineCode } from "../../src/insn/machine-code";
import { BPF_PROG_TYPE_SOCKET_FILTER } from "../../src/uapi/bpf";
import { expect, test } from "../support/harness";

const NO_NAMES = { callee: () => "", wideConstant: () => "" };
const LOG_WITH_TRACE = 1;
// The log is kept only for a program that fails.
const READ_UNSET = { code: 0xbf, src: 9 };
const NEWER_THAN_BPFTOOL = /callx|[us]h\*=/;
const EXIT = { code: 0x95 };

/** How the verifier's log spells the first instruction, if it gets as far as that. */
function spelledByVerifier(insns) {
  const trial = new TrialProgram(insns, { prog_type: BPF_PROG_TYPE_SOCKET_FILTER }, LOG_WITH_TRACE);
  trial.load();
  return /^0: (\(.*?)( +;.*)?$/m.exec(trial.log())?.[1];
}

// A dump never shows some instructions, such as may_goto, because the verifier rewrites them.
test("every instruction is spelled as the kernel's verifier spells it", () => {
  const ATOMICS = [0x00, 0x01, 0x40, 0x41, 0x50, 0x51, 0xa0, 0xa1, 0xe1, 0xf1, 0x100, 0x110];
  const variants = (code) => {
    if ((code & 0xe7) === 0xc3) return ATOMICS.map((imm) => ({ src: 2, offset: -8, imm }));
    if (code === 0xbf)
      return [0, 1, 8, 16, 32].flatMap((offset) =>
        [65536, 65537].map((imm) => ({ src: 2, offset, imm })),
      );
    if (code === 0xbc) return [0, 8, 16].map((offset) => ({ src: 2, offset }));
    if (code >> 4 === 0xd && (code & 7) !== 5 && (code & 7) !== 6)
      return [16, 32, 64].map((imm) => ({ imm }));
    if (code === 0xe5 || code === 0x06) return [{}];
    if ((code & 7) === 5 || (code & 7) === 6)
      return [{ src: 2, imm: -3, offset: Number(code > 5) }];
    return [0, 1].map((offset) => ({
      src: 2,
      offset: (code & 7) < 4 ? -offset : offset,
      imm: -3,
    }));
  };
  // Newer kernels refuse a field that is not used and not zero before they spell anything.
  const withUnusedFieldsZero = (fields) =>
    [
      {},
      { src: 0 },
      { imm: 0 },
      { src: 0, imm: 0 },
      { dst: 0, src: 0, imm: 0 },
      { dst: 0, offset: 0 },
      { dst: 0, src: 0, offset: 0 },
    ].map((zero) => ({
      ...fields,
      ...zero,
    }));
  const spelled = new Set();
  for (let code = 0; code < 256; code++) {
    for (const fields of code === 0x85 ? [] : variants(code).flatMap(withUnusedFieldsZero)) {
      const filler = code === 0x95 ? [] : [READ_UNSET, EXIT];
      const insns = encodeInstructions([{ code, dst: 1, ...fields }, ...filler]);
      const expected = spelledByVerifier(insns);
      if (expected === undefined || NEWER_THAN_BPFTOOL.test(expected)) continue;
      expect(disassemble(insns, 0, NO_NAMES)).toBe(expected);
      spelled.add(expected);
    }
  }
  expect(spelled.size).toBeGreaterThan(150);
  for (const word of ["may_goto", "gotol", "addr_space_cast", "skb[", "cmpxchg", "s/=", "bswap"]) {
    expect(
      [...spelled].some((it) => it.includes(word)),
      word,
    ).toBe(true);
  }
});

test("arm64 code is disassembled, with true call addresses and past bytes that are no instruction", async () => {
  // As `llvm-mc -triple=aarch64 -show-encoding` assembles the instructions below.
  const words = [0xd503233f, 0xa9bf7bfd, 0x910003fd, 0x97fffffc, 0xffffffff, 0xd65f03c0];
  const bytes = new Uint8Array(Uint32Array.from(words).buffer);
  const listing = disassembleMachineCode(await loadCapstone(), "arm64", bytes, 0xffff800080001000n);
  expect(listing.map((it) => `${it.offset} ${it.mnemonic} ${it.operands}`.trim())).toEqual([
    "0 paciasp",
    "4 stp x29, x30, [sp, #-0x10]!",
    "8 mov x29, sp",
    "12 bl #0xffff800080000ffc",
    "16 (bad)",
    "20 ret",
  ]);
  expect(listing[3].callee).toBe(0xffff800080000ffcn);
});
