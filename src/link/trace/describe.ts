import { type PerfAttachment, perfAttachments, requirePerfQueries } from "./perf-query";

/** A tracepoint, a kernel function, a kernel address or a place in a file. */
export type PerfPlace =
  | { readonly tracepoint: string }
  | { readonly func: string; readonly offset: bigint }
  | { readonly addr: bigint }
  | { readonly filename: string; readonly offset: bigint };

/** A record of `-j perf show`. */
export type PerfDescription = {
  readonly pid: number;
  readonly fd: number;
  readonly prog_id: number;
  readonly fd_type: string;
} & PerfPlace;

/**
 * The probes and tracepoints that other processes hold open with a program attached.
 * @throws SystemError without CAP_SYS_ADMIN.
 * @kernel Linux 4.18
 */
export function listPerfAttachments(): PerfDescription[] {
  requirePerfQueries();
  return Array.from(perfAttachments(), describe);
}

function describe(attachment: PerfAttachment): PerfDescription {
  const { pid, fd, programId, kind } = attachment;
  return { pid, fd, prog_id: programId, fd_type: kind, ...placeOf(attachment) };
}

function placeOf({ kind, name, offset, address }: PerfAttachment): PerfPlace {
  if (kind === "uprobe" || kind === "uretprobe") return { filename: name, offset };
  if (kind === "tracepoint" || kind === "raw_tracepoint") return { tracepoint: name };
  return name ? { func: name, offset } : { addr: address };
}
