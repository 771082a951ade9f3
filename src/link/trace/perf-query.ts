import { readCString } from "../../base/bytes";
import { type AnonymousFile, Processes } from "../../host/process/processes";
import { checkedBpf, rawBpf } from "../../sys/bpf";
import { Fd } from "../../sys/fd";
import { ENOTSUPP } from "../../sys/internal-errno";
import { decodeStruct, encodeStruct } from "../../sys/struct";
import { BPF_TASK_FD_QUERY } from "../../uapi/bpf";
import { task_fd_query_attr } from "../../uapi/bpf-attr";

/** Each at the index that is its `enum bpf_task_fd_type`. */
const KINDS = [
  "raw_tracepoint",
  "tracepoint",
  "kprobe",
  "kretprobe",
  "uprobe",
  "uretprobe",
] as const;

const PATH_MAX = 4096;

/** A tracing program that a process's fd keeps attached. */
export interface PerfAttachment {
  readonly pid: number;
  readonly fd: number;
  readonly programId: number;
  readonly kind: (typeof KINDS)[number];
  /** A tracepoint, a kernel function or a file. Empty for a kprobe that was set by address. */
  readonly name: string;
  readonly offset: bigint;
  readonly address: bigint;
}

/** Throws if the kernel does not answer this process's queries, which would else find nothing. */
export function requirePerfQueries(): void {
  using ordinary = Fd.open("/");
  const attr = encodeStruct(task_fd_query_attr, { pid: process.pid, fd: ordinary.number });
  const result = rawBpf(BPF_TASK_FD_QUERY, attr);
  if (result !== -ENOTSUPP) checkedBpf(BPF_TASK_FD_QUERY, result);
}

/** A process, and those of its fds that may be perf events. */
type Candidate = { readonly pid: number; readonly anonymousFiles: readonly AnonymousFile[] };

function* otherProcesses(): Generator<Candidate> {
  const processes = new Processes();
  for (const pid of processes.ids()) yield { pid, anonymousFiles: processes.anonymousFiles(pid) };
}

/** The attachments of these processes, by default all but this one, by pid and fd. */
export function* perfAttachments(
  processes: Iterable<Candidate> = otherProcesses(),
): Generator<PerfAttachment> {
  const buf = Buffer.alloc(PATH_MAX);
  for (const { pid, anonymousFiles } of processes) {
    for (const { fd } of anonymousFiles) {
      const attr = encodeStruct(task_fd_query_attr, { pid, fd, buf, buf_len: buf.length });
      if (rawBpf(BPF_TASK_FD_QUERY, attr) < 0) continue;
      const { prog_id, fd_type, probe_offset, probe_addr } = decodeStruct(task_fd_query_attr, attr);
      const kind = KINDS[fd_type];
      if (!kind) continue;
      const name = readCString(buf);
      yield { pid, fd, programId: prog_id, kind, name, offset: probe_offset, address: probe_addr };
    }
  }
}
