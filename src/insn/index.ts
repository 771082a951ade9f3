// Decodes, assembles and disassembles instructions.

export { loadCapstone } from "./capstone";
export { disassemble, type OperandNames } from "./disassemble";
export { type Block, type FunctionGraph, flowGraph } from "./flow-graph";
export { readInstruction } from "./instruction";
export type { JitedFunction, MachineInstruction } from "./machine-code";
export { coveringLine, type SourceLine } from "./source";
export {
  bytesAt,
  type KernelAddresses,
  type ListedInstruction,
  listXlated,
  slotsAt,
  type XlatedCode,
  xlatedOperandNames,
} from "./xlated";
