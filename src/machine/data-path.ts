// Which programs a packet meets on a device, and in what order.

import { TsbpfError } from "../base/errors";
import { groupBy } from "../base/records";
import type { Hook, HookDevice, HookOnDevice } from "../link/hook/hook";
import { isOnQdiscEvent, parentText, priorityOf, protocolOf, type TcFilter } from "../link/net/tc";
import { protocolName } from "../packet/protocols";
import { type Outcome, outcomeOf, type VerdictFamily, verdictText } from "../packet/verdicts";
import { deviceKey, type MachineAttachment, type MachineDevice, programWith } from "./model";
import type { ReferenceGraph } from "./references";

/** A program, a filter or an action that a packet meets. */
export interface Stage {
  readonly device: HookDevice;
  /** Such as `xdp` or `tc clsact/ingress`. */
  readonly hook: string;
  readonly programId?: number | undefined;
  /** Its mode, its place behind a dispatcher, or how its filter stands. */
  readonly detail: string;
  /** All that it can do with a packet, if its instructions prove that. */
  readonly outcomes?: readonly Outcome[] | undefined;
  /** Some packets go by without meeting it. */
  readonly isSelective?: boolean | undefined;
  /** It is in a chain of classic tc to which an action can jump. */
  readonly isJumpTarget?: boolean | undefined;
  /** On tcx, a number that is no verdict skips to the classic filters. `may` if its numbers are not known. */
  readonly skips?: "may" | "can" | "must" | undefined;
  /** Why no packet gets as far. */
  readonly blocked?: string | undefined;
}

/** The stages of one hook. After one whose outcome is not `next`, the others are skipped. */
type Chain = readonly Stage[];

const ETH_P_ALL = 3;

/** Undefined for a hook that sees no packets. */
export function familyOf(hook: Hook): VerdictFamily | undefined {
  if (hook.kind === "cgroup")
    return /^cgroup_inet_(in|e)gress$/.test(hook.type) ? "cgroup" : undefined;
  if (hook.kind === "tc")
    return hook.isAction ? "tc_action" : hook.directAction ? "tc" : "tc_class";
  if (hook.kind === "map")
    return (["devmap", "cpumap"] as const).find((it) => hook.type === `xdp_${it}`);
  return "device" in hook ? hook.kind : undefined;
}

/** `protocol ip pref 5 chain 0` */
export function filterPosition(address: TcFilter["address"]): string {
  const type = protocolOf(address);
  const protocol = type === ETH_P_ALL ? "all" : protocolName(type, undefined);
  return `${parentText(address) ?? ""} protocol ${protocol} pref ${priorityOf(address)} chain ${address.chain}`.trim();
}

export class DataPath {
  private readonly attachments: ReadonlyMap<string, MachineAttachment[]>;

  private readonly ports: ReadonlyMap<string, MachineDevice[]>;

  constructor(private readonly graph: ReferenceGraph) {
    this.ports = groupBy(graph.machine.devices, ({ netns, master = 0 }) =>
      deviceKey({ netns, ifindex: master }),
    );
    this.attachments = groupBy(graph.machine.attachments, ({ hook }) =>
      "device" in hook ? deviceKey(hook.device) : "",
    );
  }

  /** The devices of a namespace, and for a pod's the host's ends of its pairs. */
  devicesOf(inode: number): MachineDevice[] {
    const own = this.graph.machine.devices.filter(({ netns }) => netns === inode);
    return [...own, ...own.flatMap((it) => this.hostEnd(it) ?? [])];
  }

  /** The other end of a pair, unless this is known to be the host's. */
  hostEnd(device: MachineDevice): MachineDevice | undefined {
    const peer = this.farEnd(device);
    return peer && (this.graph.podBehind(peer) || !this.graph.podBehind(device)) ? peer : undefined;
  }

  /** The other end of a pair that leads out of another namespace than this one. */
  farEnd(device: MachineDevice): MachineDevice | undefined {
    const peer = this.peerOf(device);
    return peer?.netns === device.netns || this.graph.namespaces.get(device.netns)?.own
      ? undefined
      : peer;
  }

  peerOf({ peer }: MachineDevice): MachineDevice | undefined {
    return peer && this.graph.devices.get(deviceKey(peer));
  }

  /** The bond that a device is a port of. */
  bondOf({ netns, master }: MachineDevice): MachineDevice | undefined {
    const found = this.graph.devices.get(deviceKey({ netns, ifindex: master ?? 0 }));
    return found?.kind === "bond" ? found : undefined;
  }

  /** What a device's packets meet. `isWide` follows them to a pod's host end, and through stacked devices. */
  stages(device: MachineDevice, direction: "ingress" | "egress", isWide = false): Stage[] {
    const peer = this.peerOf(device);
    const far = isWide ? this.farEnd(device) : undefined;
    const [into, outOf] = [
      (it: MachineDevice) => this.receiving(it, isWide),
      (it: MachineDevice) => this.sending(it, isWide),
    ];
    return this.markBlocked(
      direction === "ingress"
        ? [...(far ? outOf(far) : peer ? [this.netkit(peer)] : []), ...into(device)]
        : [...outOf(device), ...(far ? into(far) : [])],
      [device, ...(peer ? [peer] : [])].map(deviceKey),
    );
  }

  /** A device's ports or its lower device, and theirs, the lowest first. */
  private below(device: MachineDevice, seen = new Set([device])): MachineDevice[] {
    const lower = device.lower && this.graph.devices.get(deviceKey(device.lower));
    return [...(this.ports.get(deviceKey(device)) ?? []), ...(lower ? [lower] : [])].flatMap(
      (it) => (seen.has(it) ? [] : [...this.below(it, seen.add(it)), it]),
    );
  }

  /** The bridges and the like that a device, or its bond, is a port of, the lowest first. */
  above(device: MachineDevice): MachineDevice[] {
    const all = new Set([device]);
    for (const { netns, master } of all) {
      const next = this.graph.devices.get(deviceKey({ netns, ifindex: master ?? 0 }));
      if (next) all.add(next);
    }
    return [...all].filter((it) => it !== device && it !== this.bondOf(device));
  }

  /** A bond's program in the driver's mode runs in the drivers of its ports. */
  private receiving(device: MachineDevice, isWide: boolean): Chain[] {
    const bond = this.bondOf(device);
    const inDriver = (it: MachineDevice) => [...this.xdp(it, "offload"), ...this.xdp(it, "driver")];
    const inStack = (it: MachineDevice) => [...this.xdp(it, "generic"), this.tc(it, "ingress")];
    const [below, above] = isWide ? [this.below(device), this.above(device)] : [[], []];
    return [
      ...(bond ? inDriver(bond) : []),
      ...inDriver(device),
      ...forSome([...below.flatMap(inDriver), ...below.flatMap(inStack)]),
      ...inStack(device),
      ...(bond ? inStack(bond) : []),
      ...forSome(above.flatMap(inStack)),
    ];
  }

  private sending(device: MachineDevice, isWide: boolean): Chain[] {
    const bond = this.bondOf(device);
    const [below, above] = isWide ? [this.below(device), this.above(device)] : [[], []];
    const own = (it: MachineDevice): Chain[] => [
      this.tc(it, "egress"),
      ...forSome([this.qdiscs(it)]),
    ];
    return [
      // Packets can be sent on a port directly too, so what its bond drops proves nothing of it.
      ...forSome([...above.toReversed(), ...(bond ? [bond] : [])].flatMap(own)),
      ...own(device),
      this.netkit(device),
      ...forSome(below.toReversed().flatMap(own)),
    ];
  }

  /** The filters of a device's qdiscs, and the programs of those that are written in BPF. */
  private qdiscs(device: MachineDevice): Chain {
    const { registrations, slots } = this.graph.machine;
    const programs = registrations
      .filter(({ qdisc }) => qdisc && device.qdiscs?.includes(qdisc))
      .flatMap(({ mapId, qdisc }) =>
        slots
          .filter((it) => it.mapId === mapId && /^(en|de)queue$/.test(it.slot))
          .map(({ id, slot }) => ({ device, hook: `qdisc ${qdisc}`, programId: id, detail: slot })),
      );
    const filters = device.filters.filter((it) => !sideOf(it));
    return [...filters.flatMap((it) => this.filter(device, it)), ...programs];
  }

  private xdp(device: MachineDevice, mode: string): Chain[] {
    return this.on(device, (it) => it.kind === "xdp" && it.mode === mode).map(({ programId }) => {
      const members = this.graph.membersOf(programId);
      const place = { device, hook: "xdp", detail: `${mode} mode` };
      return [
        {
          ...place,
          programId,
          outcomes: members.length > 0 ? (["next"] as const) : this.outcomes(programId, "xdp"),
        },
        ...members.map(({ programId: id, symbol, isEntry, chainActions }) => ({
          ...place,
          programId: id,
          detail: `in place of ${symbol}`,
          // Only libxdp's dispatcher is known to make a verdict of what a member returns.
          outcomes:
            isEntry || chainActions !== undefined
              ? this.outcomes(id, "xdp", chainActions)
              : undefined,
        })),
      ];
    });
  }

  /** The extensions that run in place of a program's functions. */
  private members(stage: Stage): Stage[] {
    return this.graph
      .membersOf(stage.programId ?? 0)
      .map(({ programId, symbol }) => ({ ...stage, programId, detail: `in place of ${symbol}` }));
  }

  private tc(device: MachineDevice, side: string): Chain {
    return [
      ...this.ordered(device, "tcx", side),
      ...device.filters
        .filter((it) => sideOf(it) === side)
        .flatMap((it) => this.filter(device, it)),
    ].flatMap((it) => [it, ...this.members(it)]);
  }

  /** What runs as a device sends. The primary has the programs of both sides. */
  private netkit(device: MachineDevice): Chain {
    if (!device.netkit) return [];
    const { isPrimary, policy } = device.netkit;
    const [side, primary] = isPrimary ? ["primary", device] : ["peer", this.peerOf(device)];
    const programs = primary ? this.ordered(primary, "netkit", side) : [];
    if (!primary || programs.length > 0 || outcomeOf("netkit", policy) !== "drop") return programs;
    return [
      { device: primary, hook: `netkit_${side}`, detail: "policy blackhole", outcomes: ["drop"] },
    ];
  }

  private ordered(device: MachineDevice, kind: "tcx" | "netkit", side: string): Stage[] {
    return this.on(device, (it) => it.kind === kind && it.side === side).map(
      ({ programId, linkId }) => ({
        ...{ device, hook: `${kind}_${side}`, programId, detail: linkId ? `link ${linkId}` : "" },
        outcomes: this.outcomes(programId, kind),
        skips: kind === "tcx" ? skipping(this.graph.programs.get(programId)?.returns) : undefined,
      }),
    );
  }

  private filter(device: MachineDevice, filter: TcFilter): Stage[] {
    const { kind, classifier, id, address, isDirectAction, actions = [] } = filter;
    const how = `${filterPosition(address)} ${classifier}${isDirectAction ? " direct-action" : ""}`;
    const isJumpTarget = address.chain !== 0;
    return [
      {
        ...{ device, hook: `tc ${kind}`, programId: id, detail: how, isJumpTarget },
        outcomes:
          id && isDirectAction && !isOnQdiscEvent(kind) ? this.outcomes(id, "tc") : undefined,
        isSelective: protocolOf(address) !== ETH_P_ALL || isJumpTarget,
      },
      ...actions.map((it) => ({
        device,
        hook: `tc ${kind} action`,
        programId: it.id,
        detail: it.kind,
        isJumpTarget,
      })),
    ];
  }

  private on(device: HookDevice, isWanted: (hook: HookOnDevice) => boolean): MachineAttachment[] {
    return (this.attachments.get(deviceKey(device)) ?? []).filter(
      ({ hook }) => "device" in hook && isWanted(hook),
    );
  }

  private outcomes(
    id: number,
    family: VerdictFamily,
    chainActions?: number,
  ): Outcome[] | undefined {
    const returns =
      this.graph.membersOf(id).length > 0 ? undefined : this.graph.programs.get(id)?.returns;
    return returns && [...new Set(returns.map((it) => outcomeOf(family, it, chainActions)))];
  }

  private who({ programId, detail }: Stage): string {
    return programId ? this.graph.label(programWith(programId)) : `the ${detail}`;
  }

  /** `own` are the devices that have no packets but those of this path. */
  private markBlocked(chains: readonly Chain[], own: readonly string[]): Stage[] {
    let ended: string | undefined;
    let endedOn: string | undefined;
    return chains.flatMap((chain) => {
      const place = chain[0] && deviceKey(chain[0].device);
      let skipped = place && (place === endedOn || own.includes(place)) ? ended : undefined;
      let [canLeave, canJump] = [false, false];
      const skippers: Stage[] = [];
      return chain.map((stage) => {
        const isTcx = stage.hook.startsWith("tcx");
        const must = isTcx && skippers.find(({ skips }) => skips === "must");
        if (must && !skipped)
          return {
            ...stage,
            blocked: `${this.who(must)} comes before it, and never returns TCX_NEXT`,
          };
        if (skipped && (isTcx || skippers.length === 0))
          return canJump && stage.isJumpTarget ? stage : { ...stage, blocked: skipped };
        if (skipped && skippers.some(({ skips }) => skips !== "may")) return stage;
        if (skipped)
          return {
            ...stage,
            blocked: `${skipped}, unless an earlier one returns a number that is no verdict`,
          };
        if (stage.skips) skippers.push(stage);
        canLeave ||= stage.skips !== undefined;
        canJump ||= stage.hook.endsWith(" action");
        const { outcomes, isSelective } = stage;
        // A packet that is redirected may come back to the hooks that follow.
        canLeave ||= outcomes?.some((it) => it === "pass" || it === "redirect") ?? true;
        if (!outcomes || outcomes.includes("next") || isSelective) return stage;
        skipped = `${this.who(stage)} before it ends every packet with ${[...outcomes].sort().join(" or ")}`;
        if (!canLeave)
          [ended, endedOn] = [`${skipped}, unless a redirect takes it past that hook`, place];
        return stage;
      });
    });
  }
}

/** Only some packets take this way. */
function forSome(chains: readonly Chain[]): Chain[] {
  return chains.map((chain) => chain.map((it) => ({ ...it, isSelective: true })));
}

function skipping(returns: readonly number[] | undefined): Stage["skips"] {
  if (!returns) return "may";
  if (returns.every((it) => verdictText("tcx", it))) return undefined;
  return returns.some((it) => verdictText("tcx", it) === "TCX_NEXT") ? "can" : "must";
}

/** Undefined for a filter that chooses a class of a qdisc. */
function sideOf({ kind }: TcFilter): string | undefined {
  return /^(?:clsact\/)?(ingress|egress)$/.exec(kind)?.[1];
}

export function noSuchDevice(name: string, where: string): TsbpfError {
  return new TsbpfError(`there is no device '${name}' in ${where} network namespace`);
}
