import { cString } from "../../base/bytes";
import { FormatError } from "../../base/errors";
import { essentialName } from "../../btf/types";
import * as asm from "../../insn/assemble";
import { unless } from "../../insn/assemble";
import { CALL, INSTRUCTION_SIZE, patchInstruction, readInstruction } from "../../insn/instruction";
import type { KernelTypeName } from "../../relocate/plan";
import type { KernelSymbolExtern } from "../../spec/types";
import * as uapi from "../../uapi/bpf";
import { BTF_KIND_FUNC, BTF_KIND_TYPEDEF, BTF_KIND_VAR } from "../../uapi/btf";
import { ENOENT } from "../../uapi/errno";
import { address, type LoaderWriter, R0, R1, R2, R3, R4, R5, returnIfFailed, save } from "./writer";

/** Offsets within an instruction. */
const [REGISTERS, OFFSET, IMM, UPPER_IMM] = [1, 2, 4, 12];

/** An instruction of a program whose `code` is at `start` in the loader's data. */
export interface Site {
  readonly code: Buffer;
  readonly start: number;
  readonly index: number;
}

/** Emits the search for what a program attaches to. Gives the places of its id and its module's fd. */
export function findTarget(
  writer: LoaderWriter,
  { name, kind, description }: KernelTypeName,
  program: string,
): { id: number; module: number } {
  writer.begin({ action: `find ${description} in this kernel, for program '${program}'` });
  const id = writer.reserve(8);
  findType(writer, name, kind === "func" ? BTF_KIND_FUNC : BTF_KIND_TYPEDEF, false);
  writer.emit(save(8, id, R0), keepModule(writer.addTemporaryFd()));
  return { id, module: id + 4 };
}

/**
 * Emits the search for a variable or kfunc, and the changes to the instructions that use it. If it is
 * in a module, that one's fd goes to `slot.fd`, which is at `slot.index` in the programs' `fd_array`.
 */
export function bindSymbol(
  writer: LoaderWriter,
  symbol: KernelSymbolExtern,
  sites: readonly Site[],
  slot: { readonly index: number; readonly fd: number },
): void {
  const isFunction = symbol.kind === "function";
  const name = isFunction ? essentialName(symbol.name) : symbol.name;
  const isCall = ({ code, index }: Site): boolean => code[index * INSTRUCTION_SIZE] === CALL;
  if (!isFunction && sites.some(isCall))
    throw new FormatError(`a program calls '${name}', which is a variable`);
  writer.begin({ action: `find the ${isFunction ? "kfunc" : "symbol"} ${name} in this kernel` });

  if (symbol.type === 0) findAddress(writer, name, symbol.weak);
  else {
    findType(writer, name, isFunction ? BTF_KIND_FUNC : BTF_KIND_VAR, symbol.weak);
    writer.temporaries.push(slot.fd);
  }
  // r0 is what was found, and r2 its upper half. A call needs r3, and a typed address r4.
  writer.emit(symbol.type === 0 ? upperHalf : keepModule(slot.fd));
  writer.emit(asm.moveConstant(R3, 0), asm.moveConstant(R4, 0));
  if (symbol.type !== 0)
    writer.emit(
      unless([R2, uapi.BPF_JEQ, 0], asm.moveConstant(R3, slot.index)),
      unless([R0, uapi.BPF_JEQ, 0], asm.moveConstant(R4, uapi.BPF_PSEUDO_BTF_ID << 4)),
    );

  for (const site of sites) {
    const { code, start, index } = site;
    writer.emit(address(R1, start + index * INSTRUCTION_SIZE), asm.store(4, R1, IMM, R0));
    if (isCall(site)) {
      // The verifier takes a call to kfunc 0 if it is never reached.
      patchInstruction(code, index, { src: uapi.BPF_PSEUDO_KFUNC_CALL });
      writer.emit(asm.store(2, R1, OFFSET, R3));
    } else {
      writer.emit(
        asm.store(4, R1, UPPER_IMM, R2),
        asm.moveConstant(R5, readInstruction(code, index).dst),
        asm.compute(uapi.BPF_OR, R5, R4),
        asm.store(1, R1, REGISTERS, R5),
      );
    }
  }
}

const upperHalf = [...asm.moveRegister(R2, R0), ...asm.computeConstant(uapi.BPF_RSH, R2, 32)];

/** The upper half of a type that was found is a new fd for its module's BTF, or 0. */
function keepModule(fd: number): asm.Statement {
  return [...upperHalf, ...unless([R2, uapi.BPF_JEQ, 0], save(4, fd, R2))];
}

function findType(writer: LoaderWriter, name: string, kind: number, weak: boolean): void {
  const rest = [asm.moveConstant(R3, kind), asm.moveConstant(R4, 0)];
  search(writer, "btf_find_by_name_kind", name, rest, weak);
}

function findAddress(writer: LoaderWriter, name: string, weak: boolean): void {
  const result = writer.reserve(8);
  const rest = [asm.moveConstant(R3, 0), address(R4, result)];
  search(writer, "kallsyms_lookup_name", name, rest, weak);
  writer.emit(address(R0, result), asm.load(8, R0, R0, 0));
}

function search(
  writer: LoaderWriter,
  helperName: string,
  name: string,
  otherArguments: readonly asm.Statement[],
  weak: boolean,
): void {
  const text = cString(name);
  writer.emit(
    address(R1, writer.add(text)),
    asm.moveConstant(R2, text.length),
    ...otherArguments,
    asm.callHelper(helperName),
    weak ? unless([R0, uapi.BPF_JNE, -ENOENT], asm.moveConstant(R0, 0)) : [],
    returnIfFailed,
  );
}
