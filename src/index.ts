// The public library. Every name here is a promise to its users: see docs/library.md.

export type { LinkSet } from "./attach/attach";
export type { LinkTarget } from "./attach/targets";
export { Btf } from "./btf/btf";
export type { BtfType, TypeId } from "./btf/types";
export type { Value } from "./btf/value/decode";
export { FormatError, SystemError, TsbpfError } from "./errors";
export { Link } from "./handles/link";
export { BpfMap } from "./handles/map";
export { PerfBufferReader, type PerfEvent } from "./handles/perf-buffer";
export { Program } from "./handles/program";
export { type RecordBatch, RingBufferReader } from "./handles/ring-buffer";
export { type Patch, TypedMap } from "./handles/typed-map";
export { readBtfFile, readKernelBtf } from "./host/kernel-btf";
export { attach } from "./library/attach";
export type { Bindings } from "./library/bindings";
export type { EventOptions, Instance } from "./library/instance";
export { BpfObject, type LoadOptions } from "./library/object";
export { LoadError, VerifierError } from "./load/errors";
export { RelocationError } from "./relocate/target";
export type { RunOptions, RunResult } from "./sys/test-run";
