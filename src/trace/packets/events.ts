// What the observers have sent, with names in place of numbers.

import { Recent } from "../../base/recent";
import { kernelBtf } from "../../host/btf/kernel";
import type { Host } from "../../host/host";
import { KernelFunctions } from "../../host/kernel/functions";
import { namespaceLabel } from "../../host/namespace/network";
import { podName } from "../../host/process/workload";
import { deviceKey } from "../../machine/model";
import { dropReasons } from "../../packet/drop-reasons";
import { XDP_FAILURES } from "../../packet/observer/drops";
import {
  decodeChain,
  decodeEvent,
  type ObservedEvent,
  type PacketSummary,
} from "../../packet/observer/event";
import type { Outcome } from "../../packet/verdicts";
import { errnoName, type Step } from "../../query/steps";
import type { EventRing, TaggedEvent } from "../event-ring";
import type { TracedProgram } from "../looks";
import type { PacketObservers } from "./observers";

/** The hook of a drop that no program has made. */
export const KERNEL_HOOK = "kernel";
const MOST_REMEMBERED = 65_536;

/** Who has decided a packet's fate, and how. */
export interface Judgement {
  /** For a drop by the kernel, the id is 0 and the name is that of the kernel's function. */
  readonly program: TracedProgram;
  /** Such as `XDP_DROP`, or the number if that has no name. The kernel's is a reason, or a redirect's errno. */
  readonly verdict: string;
  /** What that means on this hook. */
  readonly outcome: Outcome;
  /** For a drop by nftables: the table, and the base chain in which or below which the rule stands. */
  readonly table?: string | undefined;
  readonly chain?: string | undefined;
  /** With `explain`, for a program's run. */
  readonly steps?: readonly Step[] | undefined;
  /** Some of them are missing. */
  readonly steps_lost?: true | undefined;
}

/** One run of a program, or one drop by the kernel. The packet is as the program left it. */
export interface PacketEvent extends PacketSummary, Judgement {
  /** In nanoseconds since the epoch. */
  readonly time: bigint;
  /** With `follow`, the packet's number, from 1. */
  readonly packet?: number | undefined;
  /** `own`, a name of `ip netns`, `pid N`, an inode number, or `unknown`. */
  readonly netns: string;
  /** That of the hook, or for a hook that has none, that of the packet. */
  readonly device: string;
  /** The pod that has the device's other end. */
  readonly pod?: string | undefined;
  /** `kernel` for a drop by the kernel. `unknown` for a run elsewhere, as in a test run or on a hook that has not been noticed yet. */
  readonly hook: string;
  /** The headers before the run, if they had other addresses. It takes `follow`, `explain`, or a `where` on headers. */
  readonly entered?: PacketSummary | undefined;
  /** With `follow`, the headers at the packet's last event, if the kernel has changed the addresses since. */
  readonly last_seen?: PacketSummary | undefined;
  /** Empty unless the output is `packets`. They start with an Ethernet header, or else with that of IP. */
  readonly bytes: Buffer;
  readonly hasEthernet: boolean;
}

/** The fragments that hang on a packet are freed with it, and its own line covers them. */
export function isOwnDrop({ program }: Judgement): boolean {
  return program.id !== 0 || program.name !== "skb_release_data";
}

export class EventNames {
  /** The runs that lack some of their steps. */
  lacking = 0n;
  private readonly functions: KernelFunctions;
  private reasons: Map<number, string> | undefined;
  private readonly followed = new Recent<bigint, { packet: number; summary: PacketSummary }>(
    MOST_REMEMBERED,
  );
  private packets = 0;

  constructor(
    private readonly observers: PacketObservers,
    private readonly ring: EventRing,
    private readonly host: Host,
  ) {
    this.functions = new KernelFunctions(host);
  }

  event([bytes, attachment]: TaggedEvent): PacketEvent {
    const seen = decodeEvent(bytes);
    const { graph, places } = this.observers;
    const { hook, hookTypes } = places[seen.place] ?? {};
    const known = hook && "device" in hook ? hook.device : graph?.devices.get(deviceKey(seen));
    const { netns, ifindex } = known ?? seen;
    const namespace = graph?.namespaces.get(netns);
    const pod = podName(graph?.podBehind({ netns, ifindex }));
    return {
      time: this.ring.wallTime(seen.time),
      ...(seen.token !== 0n && this.follow(seen)),
      netns: namespace?.own
        ? "own"
        : namespace
          ? namespaceLabel(namespace)
          : `${netns || "unknown"}`,
      device: known?.name ?? (ifindex || seen.programId ? `if${ifindex}` : ""),
      ...(pod !== undefined && { pod }),
      hook: seen.programId ? hookTypes?.join(" or ") || "unknown" : KERNEL_HOOK,
      ...this.judgement(seen, attachment),
      ...seen.summary,
      ...(seen.entered && { entered: seen.entered }),
      bytes: seen.bytes,
      hasEthernet: seen.hasEthernet,
    };
  }

  judgement(seen: ObservedEvent, sent: Buffer | undefined): Judgement {
    const { source, result, outcome } = seen;
    const attachment = seen.hasAttachment ? sent : undefined;
    const kernel = (name: string): TracedProgram => ({ id: 0, name, makesTailCalls: false });
    if (source === "xdp") {
      const program = kernel(XDP_FAILURES[Number(seen.path)]?.name ?? "");
      return { program, verdict: result ? errnoName(-result) : "NOT_SPECIFIED", outcome };
    }
    if (source === "kernel") {
      this.reasons ??= new Map(
        Array.from(dropReasons(this.host.get(kernelBtf)), ([name, it]) => [it, name]),
      );
      const verdict = this.reasons.get(result) ?? (result ? `${result}` : "NOT_SPECIFIED");
      const program = kernel(this.functions.nameAt(seen.location - 1n)?.split(".")[0] ?? "");
      return { program, verdict, outcome, ...(attachment && decodeChain(attachment)) };
    }
    const { programs, steps: watch } = this.observers;
    const plain = {
      program: programs.programs.get(seen.programId) as TracedProgram,
      verdict: seen.verdict,
      outcome,
    };
    if (!watch) return plain;
    const { steps = [], isWhole = false } =
      (attachment && watch.decode(attachment, seen.time)) ?? {};
    if (isWhole && !seen.lacksSteps) return { ...plain, steps };
    this.lacking++;
    return { ...plain, steps, steps_lost: true };
  }

  private follow({
    token,
    summary,
    entered = summary,
  }: ObservedEvent): Pick<PacketEvent, "packet" | "last_seen"> {
    const { packet = ++this.packets, summary: before = entered } = this.followed.get(token) ?? {};
    this.followed.set(token, { packet, summary });
    const hasChanged = (["proto", "saddr", "sport", "daddr", "dport"] as const).some(
      (it) => before[it] !== entered[it],
    );
    return { packet, ...(hasChanged && { last_seen: before }) };
  }
}
