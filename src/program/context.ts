import { TsbpfError } from "../base/errors";
import { Btf } from "../btf/btf";
import { encodeBtf } from "../btf/builder";
import type { TypeId } from "../btf/types";
import { type Value, type ValueDecoder, valueDecoder } from "../btf/value/decode";
import { type ValueEncoder, valueEncoder } from "../btf/value/encode";
import { readBtfById } from "../host/btf/handle";
import { kernelBtf } from "../host/btf/kernel";
import { CONTEXT_STRUCTS } from "../relocate/context-arguments";
import type { Fd } from "../sys/fd";
import { withReasons } from "../sys/refusal";
import { type RunOptions, type RunResult, testRun } from "../sys/test-run";
import { bpf_prog_type_names } from "../uapi/bpf";
import { EINVAL } from "../uapi/errno";
import { mainFunctionType, type ProgramInfo, programInfo } from "./info";

/** A context struct by the names of its members. */
export type ContextValue = { readonly [member: string]: Value };

export interface TypedRunOptions extends Omit<RunOptions, "context" | "contextOutSize"> {
  /** Members that are left out are zero, but an XDP program's `data_end` is the packet's length. */
  readonly context: object;
}

export interface TypedRunResult extends Omit<RunResult, "context"> {
  readonly context: ContextValue;
  readonly contextBytes: Buffer;
}

/** What a test run takes as the context, where that is not the struct which the program sees. */
const TEST_STRUCTS: Readonly<Record<string, string>> = {
  flow_dissector: "bpf_flow_keys",
  netfilter: "nf_hook_state",
};
const MOST_TRACEPOINT_ARGUMENTS = 12;

/** The context of one program's test runs. */
export class RunContext {
  private readonly btf: Btf;
  private readonly typeId: TypeId;
  private readonly programType: string;
  private readonly encode: ValueEncoder;
  private readonly decode: ValueDecoder;

  constructor(private readonly program: Fd) {
    const info = programInfo(program);
    this.programType = bpf_prog_type_names[info.type] ?? String(info.type);
    [this.btf, this.typeId] = contextType(this.programType, program, info);
    this.encode = valueEncoder(this.btf, this.typeId);
    this.decode = valueDecoder(this.btf, this.typeId);
  }

  run(options: TypedRunOptions): TypedRunResult {
    const { name } = this.btf.resolve(this.typeId);
    const bytes = Buffer.alloc(this.btf.sizeOf(this.typeId));
    if (this.programType === "xdp") this.encode({ data_end: options.data?.length ?? 0 }, bytes);
    this.encode(options.context, bytes, name || "context");

    // These two types take no room for output. A syscall program changes its input.
    const isInPlace = this.programType === "syscall" || this.programType === "raw_tracepoint";
    const reasons = {
      [EINVAL]: `the kernel refuses a packet of the wrong length, and lets a test set only some members of ${name}`,
    };
    const result = withReasons(isInPlace ? {} : reasons, () =>
      testRun(this.program, {
        ...options,
        context: bytes,
        contextOutSize: isInPlace || this.programType === "netfilter" ? 0 : bytes.length,
      }),
    );
    // The kernel gives a dissector's keys in place of the packet, and no context for netfilter.
    const output = this.programType === "flow_dissector" ? result.data : result.context;
    const contextBytes = output.length > 0 ? output : bytes;
    return { ...result, context: this.decode(contextBytes) as ContextValue, contextBytes };
  }
}

/** The kernel's own struct, since the program's may be older, or a part of it for CO-RE. */
function contextType(programType: string, program: Fd, info: ProgramInfo): [Btf, TypeId] {
  if (programType === "syscall") return argumentType(program, info);
  if (programType === "raw_tracepoint") return tracepointArguments();
  const name = TEST_STRUCTS[programType] ?? CONTEXT_STRUCTS[programType];
  const btf = name ? kernelBtf() : undefined;
  const id = name && btf?.find(name, "struct");
  if (btf && id) return [btf, id];
  throw new TsbpfError(`a test run of a ${programType} program has no typed context`);
}

function argumentType(program: Fd, info: ProgramInfo): [Btf, TypeId] {
  const main = mainFunctionType(program, info);
  if (main) {
    const btf = readBtfById(info.btf_id);
    const [argument] = btf.expect(btf.expect(main, "func").type, "func_proto").params;
    const pointer = argument && btf.resolve(argument.type);
    if (pointer?.kind === "ptr" && btf.resolve(pointer.type).kind === "struct")
      return [btf, pointer.type];
  }
  throw new TsbpfError(
    "the context has no type: the program needs BTF, and an argument that points to a struct",
  );
}

function tracepointArguments(): [Btf, TypeId] {
  const [number, array, struct] = [1, 2, 3];
  const bytes = encodeBtf([
    { kind: "int", name: "u64", size: 8, bits: 64, bitOffset: 0, encoding: 0 },
    { kind: "array", name: "", type: number, indexType: number, length: MOST_TRACEPOINT_ARGUMENTS },
    {
      kind: "struct",
      name: "bpf_raw_tracepoint_args",
      size: 8 * MOST_TRACEPOINT_ARGUMENTS,
      hasBitfields: false,
      members: [{ name: "args", type: array, bitOffset: 0, bitSize: 0 }],
    },
  ]);
  return [new Btf(bytes), struct];
}
