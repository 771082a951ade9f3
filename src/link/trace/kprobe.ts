import { existsSync } from "node:fs";
import { storeAddress } from "../../../native-shims/memory";
import { cString, u64Bytes } from "../../base/bytes";
import { SystemError, TsbpfError } from "../../base/errors";
import { readInputFile } from "../../file/input";
import { kernelSymbols, kernelSymbolsIfAny } from "../../host/kernel/kallsyms";
import {
  BPF_F_KPROBE_MULTI_RETURN,
  BPF_TRACE_KPROBE_MULTI,
  BPF_TRACE_KPROBE_SESSION,
  BPF_TRACE_UPROBE_MULTI,
  BPF_TRACE_UPROBE_SESSION,
} from "../../uapi/bpf";
import { EADDRNOTAVAIL, EILSEQ, EINVAL, ENOENT, EOPNOTSUPP, ESRCH } from "../../uapi/errno";
import { type AttachContext, needsLinux } from "../attach-context";
import type { Link, LinkAttributes } from "../link";
import type { KprobeTarget, SyscallTarget } from "../targets";
import { isPattern, matchesPattern } from "./pattern";
import { type Attached, linkProbe } from "./perf-event";

const SYSCALL_PREFIX = process.arch === "arm64" ? "__arm64_sys_" : "__x64_sys_";
/** On a kernel without system call wrappers. */
const UNWRAPPED_PREFIX = "__se_sys_";
/** How far into a function ftrace patches it: after a branch landing pad, and on arm64 one more. */
const PATCH_SITE_OFFSETS = [0n, 4n, 8n];

export function linkSyscall(
  subject: AttachContext,
  { name, onReturn, cookie }: SyscallTarget,
): Attached {
  const withPrefix = (prefix: string): Attached =>
    linkKprobe(subject, { kind: "kprobe", symbol: prefix + name, onReturn, cookie });
  try {
    return withPrefix(SYSCALL_PREFIX);
  } catch (error) {
    const symbols = subject.host.get(kernelSymbolsIfAny);
    const lacksWrappers =
      !symbols.addressesOf(`${SYSCALL_PREFIX}bpf`).length &&
      symbols.addressesOf(`${UNWRAPPED_PREFIX}bpf`).length;
    if (!(error instanceof SystemError && lacksWrappers)) throw error;
    return withPrefix(UNWRAPPED_PREFIX);
  }
}

/** The attach type that the program was loaded with decides between the two mechanisms. */
export function linkKprobe(subject: AttachContext, target: KprobeTarget): Attached {
  const { symbol, offset, onReturn, cookie } = target;
  if (onReturn && offset) throw new TsbpfError("a return probe takes no offset");
  const type = subject.attachTypeIfKnown();
  if (type === BPF_TRACE_KPROBE_MULTI || type === BPF_TRACE_KPROBE_SESSION) {
    return linkMany(subject, type, target);
  }
  if (type === BPF_TRACE_UPROBE_MULTI || type === BPF_TRACE_UPROBE_SESSION) {
    throw new TsbpfError("the program was loaded for uprobes");
  }
  if (isPattern(symbol)) {
    throw new TsbpfError("a pattern needs a kprobe.multi or kprobe.session program");
  }
  const unprobeable = (): string =>
    subject.host.get(kernelSymbols).addressesOf(symbol).length === 0
      ? noFunction(symbol)
      : "the kernel allows no probe at this place";
  return linkProbe(
    subject,
    "kprobe",
    { name: symbol, offset, onReturn, cookie },
    {
      [ENOENT]: noFunction(symbol),
      [EINVAL]: unprobeable,
      [EADDRNOTAVAIL]: `the kernel has several functions named ${symbol}`,
      [EILSEQ]: "no instruction starts at this offset",
    },
  );
}

export const NO_FUNCTION = "the kernel has no function";

function noFunction(symbol: string): string {
  return `${NO_FUNCTION} ${symbol}; it may be inlined, or in a module that is not loaded`;
}

function linkMany(subject: AttachContext, type: number, target: KprobeTarget): Link {
  const { symbol, offset, onReturn, cookie } = target;
  const isSession = type === BPF_TRACE_KPROBE_SESSION;
  if (offset) throw new TsbpfError("kprobe.multi and kprobe.session programs take no offset");
  if (onReturn && isSession) throw new TsbpfError("a session runs on return already: use kprobe");
  const functions = isPattern(symbol) ? matching(subject, target) : byName([symbol]);
  const count = functions["kprobe_multi.cnt"];
  if (count === 0) throw new TsbpfError("no traceable kernel function matches");
  return subject.link(
    type,
    {
      ...functions,
      "kprobe_multi.flags": onReturn ? BPF_F_KPROBE_MULTI_RETURN : 0,
      "kprobe_multi.cookies": cookie && u64Bytes(Array(count).fill(cookie)),
    },
    {
      [ESRCH]: noFunction(symbol),
      [EOPNOTSUPP]: "this kernel was built without CONFIG_FPROBE",
      [EINVAL]: isSession
        ? needsLinux([6, 10], "kprobe.session")
        : needsLinux([5, 18], "kprobe.multi"),
    },
  );
}

type Functions = LinkAttributes & { "kprobe_multi.cnt": number };

/** By address, since static functions can share a name. */
function matching(subject: AttachContext, { symbol: pattern, cookie }: KprobeTarget): Functions {
  const tracefs = subject.tracefs();
  const hasAddresses = existsSync(`${tracefs}/available_filter_functions_addrs`);
  const path = `${tracefs}/available_filter_functions${hasAddresses ? "_addrs" : ""}`;
  const found = new Set<string>();
  for (const line of readInputFile(path).toString("latin1").split("\n")) {
    const [first = "", second = ""] = line.split(" ");
    const name = hasAddresses ? second : first;
    const isReal = name !== "" && !name.startsWith("__ftrace_invalid_address__");
    if (isReal && matchesPattern(pattern, name)) found.add(first);
  }
  if (!hasAddresses) {
    // Before Linux 6.5 only kallsyms has the addresses, and it may hide them.
    const addresses = subject.host.get(kernelSymbolsIfAny).functionAddresses(found);
    return addresses.length > 0 ? byAddress(addresses) : byName([...found]);
  }
  let addresses = Array.from(found, (digits) => BigInt(`0x${digits}`));
  if (cookie) {
    // The kernel finds a cookie by the function's start, and tracefs gives its patch site.
    const symbols = subject.host.get(kernelSymbols);
    addresses = addresses.map(
      (site) =>
        PATCH_SITE_OFFSETS.map((it) => site - it).find((it) => symbols.symbolAt(it)) ?? site,
    );
  }
  return byAddress(addresses);
}

function byAddress(addresses: readonly bigint[]): Functions {
  return { "kprobe_multi.cnt": addresses.length, "kprobe_multi.addrs": u64Bytes(addresses) };
}

function byName(names: readonly string[]): Functions {
  const pointers = Buffer.alloc(8 * names.length);
  for (const [index, name] of names.entries()) storeAddress(pointers, 8 * index, cString(name));
  return { "kprobe_multi.cnt": names.length, "kprobe_multi.syms": pointers };
}
