// File descriptors, errnos, and a typed function for each system call.

export { interfaceIndex, interfaceName, strerror, utcOffsetAt } from "../../native-shims/libc";
export { type Capability, missingCapabilities } from "./capabilities";
export type { StreamOptions } from "./event-wait";
export { Fd } from "./fd";
export { Handle, openEach } from "./handle";
export type { LoadedBtfInfo } from "./loaded-btf";
export { ListingError, type ObjectKind, objectIds, rawObjectInfo } from "./objects";
export { becomesWritable, writingRoom } from "./poll";
export { Resources } from "./resources";
export { sleep } from "./sleep";
export type { Endpoint, TlsInfo } from "./sock-diag";
export { fileCall, systemError } from "./syscall";
export { terminalSize } from "./terminal";
export type { RunOptions, RunResult } from "./test-run";
