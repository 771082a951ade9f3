// Finds out what the kernel supports.

export { type BuiltinGroup, builtinNames } from "./builtins";
export type { InstructionFeature } from "./instructions";
export {
  type BpfSupport,
  type FeatureReport,
  type ProbeOptions,
  type ProgramTypeSupport,
  probeFeatures,
} from "./report";
export { type BpfSysctl, type SystemConfig, UNREADABLE } from "./system";
