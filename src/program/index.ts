// Program, its code, test runs and profiling.

export { readJitedCode, readXlatedCode } from "./code";
export type { ContextValue, TypedRunOptions, TypedRunResult } from "./context";
export { type Coverage, formatLcov, type LineCoverage, readCoverage } from "./coverage";
export { type ProgramDescription, type ProgramHeader, programHeader } from "./describe";
export {
  disassembleJited,
  disassembleXlated,
  type JitedInstruction,
  type JitedListing,
  listJited,
} from "./disassembly";
export type { ProgramInfo } from "./info";
export type { StepPlace } from "./jit-resolver";
export { MapNameChoice, mapNameTest, type NameMatch, UnconfirmedNameError } from "./map-name";
export { type MetadataVariable, programMetadata } from "./metadata";
export { isSoftwareMetric, METRICS, type ProfileMetric } from "./profile-metrics";
export { CounterError, type ProfileReading, Profiler } from "./profiler";
export { Program, type ProgramStream } from "./program";
export { holdsPrograms, isKeptByOthers, programArraysHolding } from "./program-arrays";
export { declaredRecordType, findRecordType } from "./record-type";
export { type PacketOutcome, type ReplayOptions, replayPackets } from "./replay";
