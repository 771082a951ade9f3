import { cString, u64Bytes } from "../../base/bytes";
import { TsbpfError } from "../../base/errors";
import { functionOffset, functionOffsets } from "../../elf/functions";
import { type Executable, findExecutable, readExecutable } from "../../host/process/executables";
import { ENOTSUPP } from "../../sys/internal-errno";
import { someOf } from "../../text/printable";
import {
  BPF_F_UPROBE_MULTI_RETURN,
  BPF_TRACE_KPROBE_MULTI,
  BPF_TRACE_KPROBE_SESSION,
  BPF_TRACE_UPROBE_MULTI,
  BPF_TRACE_UPROBE_SESSION,
} from "../../uapi/bpf";
import { EINVAL, ESRCH } from "../../uapi/errno";
import { type AttachContext, needsLinux } from "../attach-context";
import type { Link } from "../link";
import type { UprobeTarget } from "../targets";
import { isPattern, matchesPattern } from "./pattern";
import { type Attached, linkProbe } from "./perf-event";
import { spelledFunctions } from "./spelled-functions";

/** An instruction to probe, by its offset in the file. */
export interface Site {
  readonly offset: number;
  readonly semaphoreOffset?: number;
  readonly cookie?: bigint | undefined;
}

export interface Placement {
  readonly path: string;
  readonly pid?: number | undefined;
  readonly onReturn?: boolean | undefined;
}

const UNPROBEABLE = "the kernel cannot probe this kind of instruction";
const MISPLACED = "the offset lies outside the file, or another probe there has another semaphore";

export function linkUprobe(subject: AttachContext, target: UprobeTarget): Attached {
  const { file, symbol, offset = 0, onReturn, pid, cookie } = target;
  if (onReturn && symbol && offset) throw new TsbpfError("a return probe takes no offset");
  const takesMany = takesManySites(subject);
  const executable = findExecutable(file, pid);
  const starts = symbol ? functionStarts(executable, symbol, takesMany) : [0];
  const sites = starts.map((start) => ({ offset: start + offset, cookie }));
  const placement = { path: executable.path, pid, onReturn };
  if (takesMany) return linkSites(subject, placement, sites);
  return linkSite(subject, placement, sites[0] as Site);
}

/** Whether the program was loaded for uprobe_multi links, and not for perf events. */
export function takesManySites(subject: AttachContext): boolean {
  const type = subject.attachTypeIfKnown();
  if (type === BPF_TRACE_KPROBE_MULTI || type === BPF_TRACE_KPROBE_SESSION) {
    throw new TsbpfError("the program was loaded for kprobes");
  }
  return type === BPF_TRACE_UPROBE_MULTI || type === BPF_TRACE_UPROBE_SESSION;
}

function functionStarts(executable: Executable, symbol: string, takesMany: boolean): number[] {
  const { elf, start } = readExecutable(executable);
  const spelled = spelledFunctions(elf, symbol);
  if (spelled.size > 1 && !takesMany)
    throw new TsbpfError(
      `the file has several functions named ${symbol}: ${someOf([...spelled.values()])}; write one in full`,
    );
  if (spelled.size > 0) return Array.from(spelled.keys(), (offset) => start + offset);
  if (!isPattern(symbol)) {
    // Static functions can share a name, and a link for many sites takes them all.
    const namesakes = takesMany ? functionOffsets(elf, (name) => name === symbol) : [];
    return (namesakes.length > 0 ? namesakes : [functionOffset(elf, symbol)]).map(
      (it) => start + it,
    );
  }
  // For a single probe a star is part of the name, as in Go's `main.(*Server).Close`.
  const offsets = functionOffsets(elf, (name) =>
    takesMany ? matchesPattern(symbol, name) : name === symbol,
  );
  if (offsets.length > 0) return offsets.map((offset) => start + offset);
  throw new TsbpfError(
    takesMany
      ? `no function of ${executable.path} matches`
      : `the file has no function ${symbol}; a pattern needs a uprobe.multi or uprobe.session program`,
  );
}

export function linkSite(subject: AttachContext, placement: Placement, site: Site): Attached {
  return linkProbe(
    subject,
    "uprobe",
    { ...placement, ...site, name: placement.path },
    { [EINVAL]: MISPLACED, [ENOTSUPP]: UNPROBEABLE },
  );
}

export function linkSites(subject: AttachContext, placement: Placement, sites: Site[]): Link {
  const { path, pid, onReturn } = placement;
  const type = subject.attachType();
  const isSession = type === BPF_TRACE_UPROBE_SESSION;
  if (onReturn && isSession) throw new TsbpfError("a session runs on return already: use uprobe");
  const tooOld = isSession
    ? needsLinux([6, 13], "uprobe.session")
    : needsLinux([6, 6], "uprobe.multi");
  return subject.link(
    type,
    {
      "uprobe_multi.path": cString(path),
      "uprobe_multi.cnt": sites.length,
      "uprobe_multi.offsets": u64Bytes(sites.map((it) => it.offset)),
      "uprobe_multi.ref_ctr_offsets": u64Bytes(sites.map((it) => it.semaphoreOffset ?? 0)),
      "uprobe_multi.cookies": u64Bytes(sites.map((it) => it.cookie ?? 0)),
      "uprobe_multi.flags": onReturn ? BPF_F_UPROBE_MULTI_RETURN : 0,
      "uprobe_multi.pid": pid,
    },
    {
      [EINVAL]: tooOld ?? MISPLACED,
      [ENOTSUPP]: UNPROBEABLE,
      [ESRCH]: `there is no process ${pid}`,
    },
  );
}
