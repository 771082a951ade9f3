// Applications: an object that is pinned in one directory, and upgraded there with its state.

export { type ApplyOptions, applyApp } from "./apply";
export type { ApplyResult } from "./change";
export type { AppAttachment } from "./links/plan";
export { type RemoveOptions, removeApp } from "./remove";
export { type RollbackOptions, rollbackApp } from "./rollback";
export { type AppDescription, describeApp } from "./show";
export { type StateLoss, StateLossError } from "./state/losses";
export type { AppStep } from "./steps";
export type { WaitOptions } from "./store/directory";
