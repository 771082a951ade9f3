import { TsbpfError, unlessRefused } from "../base/errors";
import type { Host, HostOptions } from "../host/host";
import { findTracefs, requireTracefs } from "../host/kernel/tracefs";
import { isKernelBefore } from "../host/kernel/uname";
import type { ProgramInfo } from "../program/info";
import type { Program } from "../program/program";
import { type Reasons, withReasons } from "../sys/refusal";
import { bpf_attach_type_names, bpf_prog_type_names } from "../uapi/bpf";
import { attachTypeNumber } from "../uapi/names";
import { Link, type LinkAttributes } from "./link";
import { readProgramField } from "./program-fields";

export interface AttachOptions extends HostOptions {
  /** The attach type that the program was loaded with, such as `cgroup_inet4_bind`. Without it, the kernel is asked if need be. */
  readonly attachType?: string | undefined;
  /** Mounts tracefs if a tracepoint or a pattern of kernel functions needs it and it is missing. */
  readonly mountTracefs?: boolean | undefined;
  /** @internal On a tcx or netkit hook, the new link goes on this side of that one. */
  readonly neighbour?: { readonly side: "before" | "after"; readonly linkId: number } | undefined;
}

/** The reason for an EINVAL from a kernel that lacks a kind of link; undefined on later ones. */
export function needsLinux(since: readonly [number, number], feature: string): string | undefined {
  return isKernelBefore(...since) ? `${feature} came with Linux ${since.join(".")}` : undefined;
}

/** A program on its way to being attached, with what each mechanism needs to know of it. */
export class AttachContext {
  readonly info: ProgramInfo;
  private loadedFor: number | undefined;

  constructor(
    readonly program: Program,
    readonly host: Host,
    readonly options: AttachOptions,
  ) {
    this.loadedFor =
      options.attachType === undefined ? undefined : attachTypeNumber(options.attachType);
    this.info = program.info();
  }

  /** The name of its type, such as `cgroup_skb`. */
  get type(): string {
    return bpf_prog_type_names[this.info.type] ?? String(this.info.type);
  }

  /** The attach type that it was loaded with. */
  attachType(): number {
    try {
      this.loadedFor ??= readProgramField(this.info.id, "attachType", this.host);
      return this.loadedFor;
    } catch (error) {
      if (!(error instanceof TsbpfError)) throw error;
      throw new TsbpfError(
        `the hook that the program was loaded for must be named, since finding it takes the kernel's BTF, CAP_BPF and CAP_PERFMON (${error.message})`,
      );
    }
  }

  /** The same, for a choice that has a sound default where the kernel does not let us look. */
  attachTypeIfKnown(): number | undefined {
    return unlessRefused(() => this.attachType());
  }

  /** The reason for an EINVAL, if it is that the program was loaded for another hook. */
  mismatchWith(attachType: number): string | undefined {
    const own = this.attachTypeIfKnown();
    if (own === undefined || own === attachType) return undefined;
    const [actual, wanted] = [own, attachType].map((type) => bpf_attach_type_names[type]);
    return `this ${this.type} program was loaded for ${actual}, not for ${wanted}`;
  }

  link(attachType: number, attributes: LinkAttributes, reasons: Reasons = {}): Link {
    return withReasons(reasons, () =>
      Link.create({ prog_fd: this.program.fd.number, attach_type: attachType, ...attributes }),
    );
  }

  tracefs(): string {
    const found = findTracefs();
    if (found) return found;
    if (this.options.mountTracefs) return requireTracefs({ mayMount: true });
    throw new TsbpfError("tracefs is not mounted");
  }
}
