import { basename } from "node:path";
import { lastUpTo } from "../base/records";
import { readTextIfPossible } from "../file/input";
import { demangle } from "../host/process/demangle";
import { localPidFinder } from "../host/process/first-pids";
import { type CodeMapping, codeMappings } from "../host/process/mappings";
import { type FunctionTable, PerfMap, readFunctionTable } from "./symbol-files";

const KERNEL_START = 2n ** 63n;
/** A process may map more code, or run another program. The more there are, the longer each waits. */
const REREAD_MS_PER_PROCESS = 2;
const PERF_MAP_MS = 1000;
const FIRST_REREADS = 5;

interface ProcessCode {
  /** All that it has ever been seen to map. */
  readonly regions: CodeMapping[];
  /** Those of the last look while it ran. */
  present: readonly CodeMapping[];
  compiledAt: number;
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
      present: [],
      compiledAt: 0,
      compiled: new PerfMap(pid),
      visits: 0,
      visitedAt: 0,
    };
    this.processes.set(seen, code);
    const [now, isNew] = [performance.now(), code.visits++ < FIRST_REREADS];
    if (!isNew && now < code.visitedAt + REREAD_MS_PER_PROCESS * this.processes.size) return;
    code.visitedAt = now;
    if (isNew || now >= code.compiledAt + PERF_MAP_MS) {
      code.compiledAt = now;
      code.compiled.refresh();
    }
    const mappings = codeMappings(pid);
    if (mappings.length > 0) code.present = mappings;
    for (const it of mappings) {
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

  /**
   * Innermost first. An outer frame has the address after its call, which may be that of the next function.
   * Where several files have lain at an address, each has its name in the frame, unless the stack `isFresh`.
   */
  frames(addresses: readonly bigint[], pid: number | undefined, isFresh = false): string[] {
    const code = this.processes.get(pid ?? 0);
    return addresses.map((stored, depth) => {
      const address = depth === 0 ? stored : stored - 1n;
      const number = `0x${address.toString(16)}`;
      if (isKernelAddress(address)) return this.kernelName(address) ?? number;
      const regions = (isFresh ? code?.present : code?.regions) ?? [];
      const names = regions
        .filter(({ start, end }) => start <= address && address < end)
        .map((it) => this.nameIn(it, address, code?.compiled));
      return [...new Set(names)].join(" or ") || (code?.compiled.name(Number(address)) ?? number);
    });
  }

  /** Where no symbol is found, the file and the offset in it. */
  private nameIn(region: CodeMapping, address: bigint, compiled: PerfMap | undefined): string {
    const offset = Number(address - region.start + region.offset);
    const symbol = this.tables.get(region.file)?.(offset);
    if (symbol) return demangle(symbol);
    return compiled?.name(Number(address)) ?? `${basename(region.path)}+0x${offset.toString(16)}`;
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
