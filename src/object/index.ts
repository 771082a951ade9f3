// BpfObject: loads, pins and verifies an object, and explains a refusal.

export {
  type BaselineChange,
  type BaselineComparison,
  compareWithBaseline,
  reportEntry,
} from "./baseline";
export { type ReportEntry, readBaseline } from "./baseline-file";
export type {
  AnyBindings,
  Bindings,
  HumanBindings,
  KeyOf,
  NameIn,
  PlainBindings,
  SomeBindings,
  ValueOf,
} from "./bindings";
export type { Diagnosis, Hotspot, SourcePlace } from "./diagnosis/types";
export { LoadError, VerifierError } from "./errors";
export type { EventOptions, EventRecord } from "./events";
export { type LocalFactsOptions, localKernelFacts } from "./loader/facts";
export { type LoaderProgramOptions, loadThroughLoader } from "./loader/load";
export type { Keyring } from "./loader/signature";
export type { ReadOptions } from "./object";
export { BpfObject, Instance, type LoadOptions, type ObjectSettings } from "./object";
export type { ProgramPinOptions } from "./pin";
export { ObjectRunner, type RunnerOptions } from "./run/runner";
export type { RunPath } from "./run/step-log";
export type { StructOpsOptions, StructOpsRegistration } from "./struct-ops";
export type { MapSummary, ProgramSummary } from "./summary";
export { logEnding } from "./verifier-log";
export type { Verdict, VerifyOptions } from "./verify";
