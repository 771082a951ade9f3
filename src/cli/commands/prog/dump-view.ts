import {
  bytesAt,
  type ListedInstruction,
  type MachineInstruction,
  readInstruction,
  type SourceLine,
} from "../../../insn";
import type { JitedInstruction } from "../../../program";
import { hexStrings, type JsonRecord, printable } from "../../../text";
import type { Column, View } from "../../output/view";

/** What a dump shows besides the instructions. */
export interface DumpDetail {
  readonly opcodes?: boolean | undefined;
  readonly linum?: boolean | undefined;
}

export function sourceText({ text }: SourceLine): string {
  return text.replace(/^[ \t-\r]+/, "");
}

function sourceComment(source: SourceLine | undefined, { linum }: DumpDetail): string {
  if (!source) return "";
  const { file, line, column } = source;
  const place = linum ? ` [file:${file} line_num:${line} line_col:${column}]` : "";
  return `; ${printable(sourceText(source) + place)}\n`;
}

function sourceMembers(source: SourceLine | undefined, { linum }: DumpDetail): JsonRecord {
  if (!source) return {};
  if (!linum) return { src: sourceText(source) };
  const { file, line, column } = source;
  return {
    src: sourceText(source),
    file,
    line_num: line || undefined,
    line_col: column || undefined,
  };
}

function detailColumns<R extends { source: SourceLine | undefined }>(
  { opcodes, linum }: DumpDetail,
  bytesOf: (record: R) => Buffer,
): Column<R>[] {
  const bytes: Column<R> = { title: "OPCODES", cell: (it) => spacedHex(bytesOf(it)) };
  const place: Column<R> = {
    title: "LINE",
    cell: ({ source }) => source && `${source.file}:${source.line}:${source.column}`,
  };
  return [
    ...(opcodes ? [bytes] : []),
    ...(linum ? [place] : []),
    { title: "SOURCE", cell: ({ source }) => source && sourceText(source) },
  ];
}

export function spacedHex(bytes: Buffer): string {
  return bytes.toString("hex").replace(/..(?!$)/g, "$& ");
}

function opcodeFields(bytes: Buffer): JsonRecord {
  const { src, dst } = readInstruction(bytes, 0);
  const hex = hexStrings(bytes);
  return {
    code: hex[0],
    src_reg: `0x${src.toString(16)}`,
    dst_reg: `0x${dst.toString(16)}`,
    off: hex.slice(2, 4),
    imm: hex.slice(4),
  };
}

/** Unrolled and inlined code has the same few lines of source again and again. */
function sourceCommenter(detail: DumpDetail): (source: SourceLine) => string {
  if (detail.linum) return (source) => sourceComment(source, detail);
  const comments = new Map<string, string>();
  return (source) => {
    const remembered = comments.get(source.text);
    if (remembered) return remembered;
    const comment = sourceComment(source, detail);
    comments.set(source.text, comment);
    return comment;
  };
}

export function xlatedView(code: Buffer, detail: DumpDetail): View<ListedInstruction> {
  const comment = sourceCommenter(detail);
  return {
    plain({ index, prototype, source, text }) {
      const heading = prototype ? `${printable(prototype)}:\n` : "";
      const bytes = detail.opcodes ? `       ${spacedHex(bytesAt(code, index))}\n` : "";
      return `${heading}${source ? comment(source) : ""}${index < 1000 ? String(index).padStart(4) : index}: ${text}\n${bytes}`;
    },
    json: ({ index, prototype, source, text }) => ({
      proto: prototype,
      ...sourceMembers(source, detail),
      disasm: text,
      opcodes: detail.opcodes ? opcodeFields(bytesAt(code, index)) : undefined,
    }),
    columns: [
      { title: "INDEX", cell: (it) => it.index },
      { title: "INSTRUCTION", cell: (it) => it.text },
      ...detailColumns<ListedInstruction>(detail, (it) => bytesAt(code, it.index)),
    ],
  };
}

/** The layout is that of a bpftool built with LLVM. */
export function jitedView(code: Buffer, detail: DumpDetail): View<JitedInstruction> {
  const bytesOf = ({ offset, size }: MachineInstruction): Buffer =>
    code.subarray(offset, offset + size);
  const spelled = ({ mnemonic, operands, calleeName }: JitedInstruction): string =>
    `${mnemonic}${operands && `\t${operands}`}${calleeName ? ` <${calleeName}>` : ""}`;
  return {
    plain(it) {
      const offset = it.offset.toString(16).padStart(4);
      const bytes = detail.opcodes ? `\t${spacedHex(bytesOf(it))} \n` : "";
      return `${sourceComment(it.source, detail)}${offset}:\t${spelled(it)}\n${bytes}`;
    },
    json(it) {
      const [operation, ...prefixed] = it.mnemonic.split(" ");
      const operands = [...prefixed, ...(it.operands.match(/[^ ,()]+/g) ?? [])];
      return {
        ...sourceMembers(it.source, detail),
        pc: `0x${it.offset.toString(16)}`,
        operation,
        operands: operands.length > 0 ? operands : [null],
        opcodes: detail.opcodes ? hexStrings(bytesOf(it)) : undefined,
      };
    },
    columns: [
      { title: "OFFSET", cell: (it) => `0x${it.offset.toString(16)}` },
      { title: "INSTRUCTION", cell: spelled },
      ...detailColumns<JitedInstruction>(detail, bytesOf),
    ],
  };
}
