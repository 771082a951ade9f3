// The kernel runs a tracing program once at a time on each CPU. While a thread is preempted in an observer, all other
// threads there would pass it unseen. So it is attached several times, and the first copy that runs does the work.

import type { Btf } from "../../btf/btf";
import * as asm from "../../insn/assemble";
import { countIn, finish } from "../../insn/tracing";
import type { BpfMap } from "../../map/map";
import { Resources } from "../../sys/resources";
import { oneValueMap } from "../../trace/event-ring";
import { Observer, type ObserverCode, type Watcher } from "../../trace/observer";
import { BPF_ADD, BPF_AND, BPF_JLE, BPF_PSEUDO_MAP_VALUE } from "../../uapi/bpf";

const COPIES = 4;
/** PID_MAX_LIMIT */
const MOST_THREADS = 4 * 1024 * 1024;
const CONTEXT = 6;

/** An observer of a function that only threads call, never an interrupt. */
export class ObserverWithSpares implements Watcher {
  private readonly resources: Resources;
  /** By rank. The last that is attached runs first. */
  private readonly copies: Observer[] = [];
  /** For each thread, the rank of the copy that it has last run. */
  private readonly ranks: BpfMap;
  /** The runs in which a spare has done the work. */
  private readonly rescues: BpfMap;
  private readonly missedAtStart: bigint;
  private missedAtEnd: bigint | undefined;

  /** Each copy needs code of its own, since they may be preempted with their drafts half written. */
  constructor(symbol: string, kernel: Btf, code: () => ObserverCode) {
    using resources = new Resources();
    this.ranks = resources.add(oneValueMap("tsbpf_ranks", "array", MOST_THREADS));
    this.rescues = resources.add(oneValueMap("tsbpf_rescues", "array", 8));
    for (let rank = 0; rank < COPIES; rank++) {
      const { name, entry, exit } = code();
      const guarded = (body: Buffer): Buffer => Buffer.concat([this.guard(rank), body]);
      const copy = {
        name,
        entry: entry && guarded(entry),
        exit: exit && ((count: number) => guarded(exit(count))),
      };
      this.copies.push(resources.add(Observer.onFunction(symbol, kernel, copy)));
    }
    this.missedAtStart = this.unrescued();
    this.resources = resources.move();
  }

  get missed(): bigint {
    const missed = this.missedAtEnd ?? this.unrescued() - this.missedAtStart;
    return missed > 0n ? missed : 0n;
  }

  detach(): void {
    this.missedAtEnd = this.missed;
    for (const it of this.copies) it.detach();
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }

  private unrescued(): bigint {
    const { missed } = this.copies.at(-1) as Observer;
    return missed - (this.rescues.lookup(0) as Buffer).readBigUInt64LE();
  }

  /** Ranks fall within one call. So after a higher one, the work has been done. */
  private guard(rank: number): Buffer {
    return asm.assemble(
      ...[asm.moveRegister(CONTEXT, 1), asm.callHelper("get_current_pid_tgid")],
      asm.computeConstant(BPF_AND, 0, MOST_THREADS - 1),
      ...[asm.loadImm64(1, BPF_PSEUDO_MAP_VALUE, this.ranks.fd.number), asm.compute(BPF_ADD, 1, 0)],
      ...[
        asm.load(1, 2, 1, 0),
        asm.storeConstant(1, 1, 0, rank),
        asm.unless([2, BPF_JLE, rank], finish),
      ],
      rank < COPIES - 1 ? countIn(this.rescues.fd.number) : [],
      asm.moveRegister(1, CONTEXT),
    );
  }
}
