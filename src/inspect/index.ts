// An object before it ships: what is in it, what has changed, and where it will load. Nothing here needs root.

export { checkObject, type ProgramCheck } from "./check";
export { type ContentsOptions, describeObject, type ObjectContents } from "./contents";
export { diffObjects, type ObjectDifference } from "./diff";
export { readKernels, runningKernelProfile } from "./kernels";
export { disassembleObject, type FunctionListing } from "./listing";
export type { Obstacle } from "./obstacle";
export type { CheckOptions } from "./planning";
export { type ObjectRequirements, objectRequirements } from "./requirements";
