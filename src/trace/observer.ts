import { asOperation, TsbpfError, unlessErrno } from "../base/errors";
import type { Btf } from "../btf/btf";
import { readBtfById } from "../host/btf/handle";
import { type ObserverSetup, observerProgram } from "../packet/observer/program";
import { mainFunctionType, programInfo } from "../program/info";
import { Program } from "../program/program";
import { trampolineHazard } from "../program/trampoline";
import { bpfOpen } from "../sys/bpf";
import { whyProgramIsForbidden } from "../sys/capabilities";
import { loadProgram } from "../sys/create";
import type { Fd } from "../sys/fd";
import { Resources } from "../sys/resources";
import { BPF_PROG_TYPE_TRACING, BPF_RAW_TRACEPOINT_OPEN, BPF_TRACE_FEXIT } from "../uapi/bpf";
import { raw_tracepoint_attr } from "../uapi/bpf-attr";
import { EACCES, EPERM } from "../uapi/errno";

/** The kernel takes a function whose BTF it does not trust for one with this many. */
const MOST_ARGUMENTS = 5;

/** Whether an extension's function has the form of a program's: it takes a packet, and returns a number. */
export function takesOnlyPacket(extension: Program): boolean {
  const info = extension.info();
  const btf = readBtfById(info.btf_id);
  const main = btf.expect(mainFunctionType(extension.fd, info) ?? 0, "func");
  const { params, type: returnType } = btf.expect(main.type, "func_proto");
  const pointer = params.length === 1 && returnType ? btf.resolve(params[0]?.type ?? 0) : undefined;
  return (
    pointer?.kind === "ptr" && ["xdp_md", "__sk_buff"].includes(btf.resolve(pointer.type).name)
  );
}

/** An observer that is attached to one program. */
export class Observer implements Disposable {
  private readonly program: Program;
  private readonly link: Fd;

  /** Throws a TsbpfError whose message says why the program cannot be observed. */
  constructor(target: Program, setup: Omit<ObserverSetup, "argumentCount">, kernel: Btf) {
    const info = target.info();
    const mainFunction = mainFunctionType(target.fd, info);
    if (mainFunction === undefined) throw new TsbpfError("it was loaded without BTF");
    if (info.jited_prog_len === 0) throw new TsbpfError("it is not JIT-compiled");
    const hazard = trampolineHazard(target);
    if (hazard) throw new TsbpfError(hazard);
    const load = (argumentCount: number): Fd => {
      const insns = observerProgram({ ...setup, argumentCount }, kernel);
      return loadProgram({
        prog_type: BPF_PROG_TYPE_TRACING,
        prog_name: "tsbpf_net_trace",
        expected_attach_type: BPF_TRACE_FEXIT,
        attach_prog_fd: target.fd.number,
        attach_btf_id: mainFunction,
        insns,
      });
    };
    using resources = new Resources();
    // Only the right count lets the result be read, if the larger one is tried first.
    const fd = asOperation("the kernel refuses an fexit program on it", () =>
      unlessErrno([EPERM], () => unlessErrno([EACCES], () => load(MOST_ARGUMENTS)) ?? load(1)),
    );
    if (!fd) {
      const why = whyProgramIsForbidden(["CAP_BPF", "CAP_PERFMON"]);
      throw new TsbpfError(`the kernel does not permit an fexit program; ${why}`);
    }
    this.program = resources.add(new Program(fd));
    this.link = asOperation("the kernel does not attach an fexit program to it", () =>
      bpfOpen(BPF_RAW_TRACEPOINT_OPEN, raw_tracepoint_attr, { prog_fd: fd.number }),
    );
    resources.move();
  }

  /** The runs that it missed, since it was running on that CPU already. */
  get missed(): bigint {
    return programInfo(this.program.fd).recursion_misses;
  }

  detach(): void {
    this.link[Symbol.dispose]();
  }

  [Symbol.dispose](): void {
    this.detach();
    this.program[Symbol.dispose]();
  }
}
