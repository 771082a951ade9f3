import type { Sandbox } from "../test/support/sandbox";

/** One row of the benchmark. `bench/workloads/AREA.ts` exports a list of them. */
export interface Workload {
  /** Picks the row: `npm run bench -- NAME...`. */
  readonly name: string;
  /** The row's text, for the size that `scale` gives. */
  title(scale: number): string;
  readonly budget: Budget;
  /** The budget assumes a bpftool that also looks for `pids`. Against another, a miss is no failure. */
  readonly comparesPids?: boolean;
  /** The outputs are compared at scale 1 only: at more, the peer or the comparison outgrows memory. */
  readonly comparesOnce?: boolean;
  /** Sets the work up in a new sandbox. `scale` is 1, or 10 for the check that time grows in step. */
  prepare(sandbox: Sandbox, scale: number): Run | Promise<Run>;
}

export type Budget =
  /** bpftool's time over tsbpf's. */
  | { readonly kind: "speedup"; readonly limit: number }
  /** tsbpf's time over a bare Node start. */
  | { readonly kind: "node starts"; readonly limit: number }
  /** tsbpf's time less bpftool's, in bare Node starts. */
  | { readonly kind: "extra node starts"; readonly limit: number };

export interface Run {
  /** tsbpf's arguments, and bpftool's unless `bpftool` gives others. */
  readonly args: string | readonly string[];
  readonly bpftool?: string | readonly string[];
  /** A whole command line to measure in place of tsbpf, and one in place of bpftool. */
  readonly commands?: { readonly ours: readonly string[]; readonly theirs: readonly string[] };
  /** A command line that does only the work that no tool can avoid. */
  readonly floor?: { readonly title: string; readonly command: readonly string[] };
  /** Runs, untimed, before every measured run. */
  reset?(): void;
  /** What must agree between the tools, given one's output just after its run. Default: all of it. */
  outcome?(stdout: string): string;
  /** Also measures peak memory behind a slow reader, which must stay under 120 MB. */
  readonly streams?: boolean;
}
