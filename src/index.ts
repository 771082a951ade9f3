// The public library. Every name here is a promise to its users: see docs/library.md.

export { FormatError, SystemError, TsbpfError } from "./base/errors";
export { Btf } from "./btf/btf";
export type { BtfType, TypeId } from "./btf/types";
export type { Value } from "./btf/value/decode";
export { readBtfFile, readKernelBtf } from "./host/btf/kernel";
export { attach } from "./library/attach";
export type { LinkSet } from "./link/attach";
export { Link } from "./link/link";
export type { LinkTarget } from "./link/targets";
export { PerfBufferReader, type PerfEvent } from "./map/events/perf-buffer";
export { type RecordBatch, RingBufferReader } from "./map/events/ring-buffer";
export { BpfMap } from "./map/map";
export { type Patch, TypedMap } from "./map/typed";
export type { Bindings } from "./object/bindings";
export { LoadError, VerifierError } from "./object/errors";
export type { EventOptions, Instance } from "./object/instance";
export { BpfObject, type LoadOptions } from "./object/object";
export { Program } from "./program/program";
export { RelocationError } from "./relocate/target";
export type { RunOptions, RunResult } from "./sys/test-run";
