import {
  type Block,
  bytesAt,
  coveringLine,
  disassemble,
  type FunctionGraph,
  flowGraph,
  type KernelAddresses,
  type OperandNames,
  type SourceLine,
  slotsAt,
  type XlatedCode,
  xlatedOperandNames,
} from "../../../insn";
import { printable } from "../../../text";
import { type DumpDetail, sourceText, spacedHex } from "./dump-view";

const ENTRY = 0;
const EXIT = 1;
const FIRST_BLOCK = 2;

/** Ends a left-aligned row of a label, and goes on in the next line of the file. */
const ROW_END = "\\l\\\n";
const EDGE_STYLE = 'style="solid,bold", color=black, weight=10, constraint=true';
const LONGEST_PATH = 32;
/** Graphviz refuses 16 KiB of text without a backslash. This many characters stay below that. */
const LONG_RUN = /[^\\]{4000}/gu;

/** A program's control-flow graph in the DOT language, piece by piece. */
export function* codeGraph(
  code: XlatedCode,
  kernel: KernelAddresses,
  detail: DumpDetail,
): Generator<string> {
  const names = xlatedOperandNames(code, kernel);
  yield 'digraph "DOT graph for eBPF program" {\n';
  for (const graph of flowGraph(code)) {
    yield* cluster(graph, (block) => blockLabel(code, names, detail, block, graph.start));
  }
  yield "}\n";
}

function* cluster(graph: FunctionGraph, label: (block: Block) => string): Generator<string> {
  const { number, blocks } = graph;
  const id = (block: number | undefined): string => `fn_${number}_bb_${block}`;
  const node = (block: number, shape: string, text: string): string =>
    `\t${id(block)} [shape=${shape},style=filled,label="${text}"];\n\n`;
  const edge = (from: number, to: number | undefined, style = EDGE_STYLE): string =>
    `\t${id(from)}:s -> ${id(to)}:n [${style}];\n`;
  const blockAt = new Map(blocks.map(({ start }, i) => [start, FIRST_BLOCK + i]));
  blockAt.set(graph.end, EXIT);

  yield `subgraph "cluster_${number}" {\n\tstyle="dashed";\n\tcolor="black";\n\tlabel="func_${number} ()";\n`;
  yield node(ENTRY, "Mdiamond", "ENTRY");
  for (const [i, block] of blocks.entries()) {
    yield node(FIRST_BLOCK + i, "record", `{\\\n${label(block)}}`);
  }
  yield node(EXIT, "Mdiamond", "EXIT");
  yield edge(ENTRY, FIRST_BLOCK);
  for (const [i, { successors }] of blocks.entries()) {
    for (const start of successors) yield edge(FIRST_BLOCK + i, blockAt.get(start));
  }
  yield edge(ENTRY, EXIT, 'style="invis", constraint=true');
  yield "}\n";
}

/** One field for each instruction. They are numbered from their function's start. */
function blockLabel(
  { bytes, prototypes, lines }: XlatedCode,
  names: OperandNames,
  detail: DumpDetail,
  { start, end }: Block,
  functionStart: number,
): string {
  let label = "";
  let lastSource: SourceLine | undefined;
  for (let index = start; index < end; index += slotsAt(bytes, index)) {
    const prototype = prototypes.get(index);
    if (prototype) label += `; ${escapeCode(prototype)}:${ROW_END}`;
    const source = lines[coveringLine(lines, index)];
    if (source?.text && source !== lastSource) label += sourceRows(source, detail);
    lastSource = source;
    label += `${index - functionStart}: ${escapeCode(disassemble(bytes, index, names))}${ROW_END}`;
    if (detail.opcodes) label += `\\ \\ \\ \\ ${spacedHex(bytesAt(bytes, index))}${ROW_END}`;
    if (index !== end - 1) label += "| ";
  }
  return label;
}

function sourceRows(source: SourceLine, { linum }: DumpDetail): string {
  const { file, line, column } = source;
  const place = linum
    ? `; [${escapeSource(shortPath(file))} line:${line} col:${column}]${ROW_END}`
    : "";
  return `${place}; ${escapeSource(sourceText(source))}${ROW_END}`;
}

/** A long path loses its first directories, unless the dots would take as much room as they. */
function shortPath(path: string): string {
  if (path.length <= LONGEST_PATH) return path;
  const fitting = path.indexOf("/", path.length - LONGEST_PATH);
  const cut = fitting < 0 ? path.lastIndexOf("/") : fitting;
  return cut < (fitting < 0 ? 1 : "...".length) ? path : `...${path.slice(cut)}`;
}

function escapeCode(text: string): string {
  return text.replace(/[\\"{}<>|&]/g, "\\$&");
}

function escapeSource(text: string): string {
  return printable(text)
    .replace(/[\\"{}<>| ]/g, "\\$&")
    .replace(LONG_RUN, "$&\\\n");
}
