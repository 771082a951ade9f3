import { viewOf } from "../base/bytes";
import { ifPossible, TsbpfError } from "../base/errors";
import { typeSignature } from "../btf/signature";
import { readBtfById } from "../host/btf/handle";
import type { JitedFunction } from "../insn/machine-code";
import type { SourceLine } from "../insn/source";
import type { XlatedCode } from "../insn/xlated";
import { objectInfo } from "../sys/objects";
import { readXlatedBytes } from "../sys/program-info";
import { bpf_func_info, bpf_line_info, bpf_prog_info } from "../uapi/bpf";
import type { Field } from "../uapi/layout";
import type { ProgramInfo } from "./info";
import type { Program } from "./program";

const COLUMN_BITS = 10;

/**
 * The verified instructions, with their functions and source lines.
 * @throws TsbpfError if the kernel hides the code, as under kernel.kptr_restrict.
 * @kernel Linux 4.13
 */
export function readXlatedCode(program: Program): XlatedCode {
  const info = program.info();
  const bytes = readXlatedBytes(program.fd, info);
  if (!bytes) throw new TsbpfError("error retrieving insn dump: kernel.kptr_restrict set?");
  return { bytes, ...readSource(program, info), functionAddresses: addresses(program, info) };
}

/**
 * The machine code of each function. Laid end to end, they are the program's whole image.
 * @throws TsbpfError if the kernel hides the code, as under kernel.kptr_restrict.
 * @kernel Linux 4.13
 */
export function readJitedCode(program: Program): JitedFunction[] {
  const info = program.info();
  const { jited_prog_len } = info;
  const image = Buffer.alloc(jited_prog_len);
  const given = objectInfo(program.fd, bpf_prog_info, { jited_prog_len, jited_prog_insns: image });
  if (jited_prog_len === 0 || given.jited_prog_insns === 0n) {
    throw new TsbpfError(
      "error retrieving jit dump: no instructions returned or kernel.kptr_restrict set?",
    );
  }

  const sources = readJitedSource(program);
  let offset = 0;
  return readJitedSpans(program).map(({ address, length }, number) => {
    const { prototype, lines = [] } = sources[number] ?? {};
    offset += length;
    return {
      bytes: image.subarray(offset - length, offset),
      address: address || undefined,
      prototype,
      lines,
    };
  });
}

/** Where one function's machine code is. The address is 0 if it is hidden. */
export type JitedSpan = { readonly address: bigint; readonly length: number };

export function readJitedSpans(program: Program): JitedSpan[] {
  const info = program.info();
  const { nr_jited_func_lens } = info;
  const lengths = new Uint32Array(nr_jited_func_lens);
  objectInfo(program.fd, bpf_prog_info, {
    nr_jited_func_lens,
    jited_func_lens: new Uint8Array(lengths.buffer),
  });
  const starts = addresses(program, info);
  return Array.from(lengths.length > 0 ? lengths : [info.jited_prog_len], (length, number) => ({
    address: starts[number] ?? 0n,
    length,
  }));
}

/** Of each function, with its lines by their offsets in its machine code. */
export function readJitedSource(
  program: Program,
): { name: string | undefined; prototype: string | undefined; lines: SourceLine[] }[] {
  const info = program.info();
  const { nr_jited_line_info, jited_line_info_rec_size } = info;
  const lineAddresses = new BigUint64Array(nr_jited_line_info);
  const jited_line_info = new Uint8Array(lineAddresses.buffer);
  objectInfo(program.fd, bpf_prog_info, {
    nr_jited_line_info,
    jited_line_info_rec_size,
    jited_line_info,
  });
  const source = readSource(program, info);
  const prototypes = [...source.prototypes.values()];
  let nextLine = 0;
  return readJitedSpans(program).map(({ address, length }, number) => {
    const lines: SourceLine[] = [];
    for (; address && nextLine < lineAddresses.length; nextLine++) {
      const position = Number((lineAddresses[nextLine] as bigint) - address);
      if (position < 0 || position >= length) break;
      lines.push({ ...(source.lines[nextLine] as SourceLine), position });
    }
    const prototype = prototypes[number] || undefined;
    return { name: /([\w.]+)\(/.exec(prototype ?? "")?.[1], prototype, lines };
  });
}

function addresses(program: Program, { nr_jited_ksyms }: ProgramInfo): bigint[] {
  const list = new BigUint64Array(nr_jited_ksyms);
  objectInfo(program.fd, bpf_prog_info, {
    nr_jited_ksyms,
    jited_ksyms: new Uint8Array(list.buffer),
  });
  return [...list];
}

function readSource(program: Program, info: ProgramInfo): Pick<XlatedCode, "prototypes" | "lines"> {
  if (!info.btf_id) return { prototypes: new Map(), lines: [] };
  const { nr_func_info, func_info_rec_size, nr_line_info, line_info_rec_size } = info;
  const func_info = Buffer.alloc(nr_func_info * func_info_rec_size);
  const line_info = Buffer.alloc(nr_line_info * line_info_rec_size);
  objectInfo(program.fd, bpf_prog_info, {
    ...{ func_info, nr_func_info, func_info_rec_size },
    ...{ line_info, nr_line_info, line_info_rec_size },
  });
  const btf = ifPossible(() => readBtfById(info.btf_id));
  if (!btf) throw new TsbpfError("failed to get btf");
  // A few strings serve all the lines: file names, and the text of what was unrolled or inlined.
  const strings = new Map<number, string>();
  const string = (offset: number): string => {
    const known = strings.get(offset);
    if (known !== undefined) return known;
    const text = btf.string(offset);
    strings.set(offset, text);
    return text;
  };
  const { insn_off: functionStart, type_id } = bpf_func_info.fields;
  const functions = records(func_info, nr_func_info, (read) => {
    return [read(functionStart), typeSignature(btf, read(type_id))] as const;
  });
  const { insn_off, line_off, file_name_off, line_col } = bpf_line_info.fields;
  const lines = records(line_info, nr_line_info, (read) => {
    const place = read(line_col);
    return {
      position: read(insn_off),
      text: string(read(line_off)),
      file: string(read(file_name_off)),
      line: place >>> COLUMN_BITS,
      column: place & ((1 << COLUMN_BITS) - 1),
    };
  });
  return { prototypes: new Map(functions), lines };
}

/** Reads records of 32-bit fields. A later kernel's may be longer than their layout here. */
function records<R>(
  bytes: Buffer,
  count: number,
  decode: (read: (field: Field) => number) => R,
): R[] {
  const view = viewOf(bytes);
  const size = bytes.length / count;
  const all: R[] = [];
  let start = 0;
  const read = (field: Field): number => view.getUint32(start + field[1], true);
  for (; start < bytes.length; start += size) all.push(decode(read));
  return all;
}
