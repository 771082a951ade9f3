import { basename } from "node:path";
import { lastUpTo } from "../base/records";
import { readTextIfPossible } from "../file/input";
import { demangle } from "../host/process/demangle";
import { localPidFinder } from "../host/process/first-pids";
import { type CodeMapping, codeMappings } from "../host/process/mappings";
import { type FunctionTable, PerfMap, readFunctionTable } from "./symbol-files";

const KERNEL_START = 2n ** 63n;
/** A process may map more code, or run another program. */
const REREAD_MS = 1000;
const FIRST_REREADS = 5;

interface ProcessCode {
  /** The latest first. */
  readonly regions: CodeMapping[];
  readonly compiled: PerfMap;
  visits: number;
  visitedAt: number;
}

export function isKernelAddress(address: bigint): boolean {
  return address >= KERNEL_START;
}

/** Names the functions at addresses, from /proc/kallsyms and from the files of processes. Pids are those that programs see. */
export class Symbolizer {
  private readonly processes = new Map<number, ProcessCode>();
  private readonly tables = new Map<string, FunctionTable | undefined>();
  private readonly localPid = localPidFinder();
  private kernel: string[] | undefined;

  /** Takes down what a process has mapped, so that its stacks can be named once it has ended. It does so only every so often. */
  remember(seen: number): void {
    const pid = this.localPid(seen);
    if (!pid) return;
    const code = this.processes.get(seen) ?? {
      regions: [],
      compiled: new PerfMap(pid),
      visits: 0,
      visitedAt: 0,
    };
    this.processes.set(seen, code);
    if (code.visits++ >= FIRST_REREADS && performance.now() < code.visitedAt + REREAD_MS) return;
    code.visitedAt = performance.now();
    code.compiled.refresh();
    for (const it of codeMappings(pid)) {
      if (code.regions.some(({ start, file }) => start === it.start && file === it.file)) continue;
      code.regions.unshift(it);
      if (it.path.startsWith("/") && !this.tables.get(it.file))
        this.tables.set(it.file, readFunctionTable(it, pid));
    }
  }

  /** For the end of a trace: takes what the JIT compilers have written since. */
  refresh(): void {
    for (const { compiled } of this.processes.values()) compiled.refresh();
  }

  /** Innermost first. An outer frame has the address after its call, which may be that of the next function. */
  frames(addresses: readonly bigint[], pid: number | undefined): string[] {
    return addresses.map((address, depth) => this.name(depth === 0 ? address : address - 1n, pid));
  }

  /** Where no symbol is found, the file and the offset in it, or else the address. */
  private name(address: bigint, pid: number | undefined): string {
    const number = `0x${address.toString(16)}`;
    if (isKernelAddress(address)) return this.kernelName(address) ?? number;
    const { regions = [], compiled } = this.processes.get(pid ?? 0) ?? {};
    const region = regions.find(({ start, end }) => start <= address && address < end);
    const offset = region ? Number(address - region.start + region.offset) : 0;
    const symbol = region && this.tables.get(region.file)?.(offset);
    if (symbol) return demangle(symbol);
    return (
      compiled?.name(Number(address)) ??
      (region ? `${basename(region.path)}+0x${offset.toString(16)}` : number)
    );
  }

  private kernelName(address: bigint): string | undefined {
    // Addresses have one width, so the lines sort as they do. Hidden ones are zero.
    this.kernel ??= (
      readTextIfPossible("/proc/kallsyms")?.match(/^[89a-f]\w{15} [tTwW] \S+/gm) ?? []
    ).sort();
    const digits = address.toString(16);
    return lastUpTo(this.kernel, (line) => line.slice(0, digits.length) <= digits)?.split(" ")[2];
  }
}
