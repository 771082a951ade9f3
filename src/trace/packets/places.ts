// Which programs a trace observes, and how the runs on each of their hooks show in the kernel.

import { groupBy } from "../../base/records";
import { type NamespaceChoice, ownNamespace } from "../../host/namespace/network";
import type { Hook, HookDevice } from "../../link/hook/hook";
import { hookText, hookType } from "../../link/hook/wording";
import { isOnQdiscEvent } from "../../link/net/tc";
import { DataPath, familyOf, noSuchDevice } from "../../machine/data-path";
import {
  deviceKey,
  type MachineAttachment,
  type MachineDevice,
  programWith,
} from "../../machine/model";
import { inNamespace } from "../../machine/read/namespaces";
import type { ReferenceGraph } from "../../machine/references";
import type { PlaceKey } from "../../packet/observer/places";
import type { VerdictFamily } from "../../packet/verdicts";

export interface PacketScope {
  /** One network namespace; for a pod's, also the host's ends of its pairs. The default is all. */
  readonly netns?: NamespaceChoice | undefined;
  /** The hooks of the devices of this name. */
  readonly device?: string | undefined;
  /** One program, or the members of one dispatcher. */
  readonly programId?: number | undefined;
}

/** The runs of one program that show under one key. */
export interface Place {
  readonly key: PlaceKey;
  /** Undefined for the runs that are on no known hook, such as those of `prog run`. */
  readonly hook: Hook | undefined;
  /** The types of all the hooks whose runs show so. */
  readonly hookTypes?: readonly string[] | undefined;
  readonly family: VerdictFamily;
  readonly chainActions?: number | undefined;
  /** It has replaced a function of the program that is on the hook. */
  readonly isMember: boolean;
  /** Only a packet that is followed makes an event here. */
  readonly isOutside?: boolean | undefined;
}

export interface Survey {
  readonly places: readonly Place[];
  /** The programs that are attached and cannot be observed, each with the reason. */
  readonly refused: ReadonlyMap<number, string>;
  /** A sentence for each program whose runs on two hooks show alike. */
  readonly doubts: readonly string[];
}

type Showing = Omit<PlaceKey, "programId">;

const ANYWHERE = { netns: 0, ifindex: 0 };

/** A choice that holds while the trace runs, whatever becomes of the process or the name. */
export function resolveScope({ netns, ...rest }: PacketScope): Scope {
  return { ...rest, inode: netns === undefined ? undefined : inNamespace(netns, ownNamespace) };
}

export type Scope = Omit<PacketScope, "netns"> & { readonly inode: number | undefined };

export class PlaceFinder {
  private readonly path: DataPath;
  /** Undefined for all. */
  private readonly chosen: ReadonlyMap<string, MachineDevice> | undefined;

  constructor(
    private readonly graph: ReferenceGraph,
    private readonly scope: Scope,
  ) {
    const { inode, device } = scope;
    this.path = new DataPath(graph);
    if (inode === undefined && device === undefined) return;
    const named = (all: readonly MachineDevice[]) =>
      all.filter(({ name }) => name === (device ?? name));
    const all = inode === undefined ? graph.machine.devices : this.path.devicesOf(inode);
    const ends = inode === undefined ? [] : named(all).flatMap((it) => this.path.hostEnd(it) ?? []);
    this.chosen = new Map([...named(all), ...ends].map((it) => [deviceKey(it), it]));
  }

  requireDevice(): void {
    const { inode, device } = this.scope;
    if (device !== undefined && !this.chosen?.size)
      throw noSuchDevice(device, inode ? "that" : "any");
  }

  survey(): Survey {
    const { graph, scope } = this;
    const [places, refused] = [[] as Place[], new Map<number, string>()];
    for (const { programId, hook, ifindex } of this.attachments()) {
      const family = familyOf(hook);
      const showings = family ? this.showings(hook, ifindex) : [];
      if (!family || showings.length === 0) continue;
      const members = graph.membersOf(programId);
      // Such a dispatcher returns only what its members do, and a replaced entry takes no observer.
      const isOnlyMembers = members.some((it) => it.isEntry || it.chainActions !== undefined);
      const running = [
        ...(isOnlyMembers ? [] : [{ programId, chainActions: undefined }]),
        ...members,
      ];
      for (const { programId: id, chainActions } of running) {
        if (![id, programId].includes(scope.programId ?? id)) continue;
        const obstacle = obstacleOn(hook);
        const meaning = { family, chainActions, isMember: id !== programId };
        if (obstacle) refused.set(id, obstacle);
        for (const it of obstacle && family !== "tc_class" ? [] : showings)
          places.push({ key: { programId: id, ...it }, hook, ...meaning });
      }
    }
    const judging = new Map(
      places.filter((it) => it.family !== "tc_class").map((it) => [it.key.programId, it]),
    );
    // The observer of a program's other hooks sees its classes too, which must not pass for verdicts.
    const known = places.filter(({ key }) => judging.has(key.programId));
    for (const { key, family } of known) if (family === "tc_class") refused.delete(key.programId);
    const elsewhere = [...judging.values()].flatMap((place) =>
      this.rest().map((it) => ({ ...place, key: { ...place.key, ...it }, hook: undefined })),
    );
    return {
      places: [...known, ...elsewhere, ...this.drops()],
      refused,
      doubts: this.doubts(known),
    };
  }

  /** The kernel's own drops are those of the program 0. */
  private drops(): Place[] {
    const { inode, programId } = this.scope;
    const hostEnds = [...(this.chosen?.values() ?? [])].filter(
      ({ netns }) => netns !== (inode ?? netns),
    );
    return (programId === undefined ? [...this.everywhere(), ...hostEnds] : []).map(
      ({ netns, ifindex }) => ({
        key: { programId: 0, netns, ifindex, isIngress: false },
        ...{ hook: undefined, family: "kernel", isMember: false },
      }),
    );
  }

  private doubts(places: readonly Place[]): string[] {
    return [...groupBy(places, ({ key }) => JSON.stringify(key)).values()].flatMap(
      ([first, ...rest]) => {
        const type = first?.hook && hookType(first.hook);
        const other = rest.find(
          ({ family, hook }) => family !== first?.family || (hook && hookType(hook) !== type),
        );
        if (!first?.hook || !other?.hook) return [];
        const name = this.graph.label(programWith(first.key.programId));
        return `${name} is on ${hookText(first.hook, this.graph.namespaces)} and on ${hookText(other.hook, this.graph.namespaces)}, whose runs look alike: each names both, and its verdict is read as on the first`;
      },
    );
  }

  private attachments(): (MachineAttachment & { ifindex?: number | undefined })[] {
    const { attachments, slots } = this.graph.machine;
    const inMaps = slots.map(({ id: programId, mapId, slot, ifindex }) => {
      const type = this.graph.maps.get(mapId)?.type === "cpumap" ? "xdp_cpumap" : "xdp_devmap";
      return { programId, hook: { kind: "map", type, mapId, slot } as const, ifindex };
    });
    return [...attachments, ...inMaps];
  }

  /** What a hook's runs within the scope show. `sendsTo` is the device of a devmap's entry. */
  private showings(hook: Hook, sendsTo: number | undefined): Showing[] {
    if (!("device" in hook)) {
      const isIngress = hook.kind !== "cgroup" || hook.type.endsWith("ingress");
      return this.everywhere()
        .filter(({ ifindex }) => !ifindex || !sendsTo || ifindex === sendsTo)
        .map((it) => ({ ...it, isIngress }));
    }
    const device = this.graph.devices.get(deviceKey(hook.device));
    const isChosen = (it: HookDevice): boolean => this.chosen?.has(deviceKey(it)) ?? true;
    const on = ({ netns, ifindex }: Omit<HookDevice, "name">, isIngress: boolean) => ({
      netns,
      ifindex,
      isIngress,
    });
    if (hook.kind === "xdp") {
      // A bond's program runs in the drivers of its ports.
      const ports =
        device?.kind === "bond"
          ? this.graph.machine.devices.filter((it) => this.path.bondOf(it) === device)
          : [];
      return [hook.device, ...ports]
        .filter((it) => isChosen(it) || isChosen(hook.device))
        .map((it) => on(it, true));
    }
    if (hook.kind === "netkit") {
      // By the time that the program runs, the packet has the device that receives it.
      const receiver = hook.side === "peer" ? hook.device : (device?.peer ?? ANYWHERE);
      const isWanted =
        isChosen(hook.device) || (device?.peer !== undefined && isChosen(device.peer));
      return isWanted ? [on(receiver, false), on(receiver, true)] : [];
    }
    const side = hook.kind === "tcx" ? hook.side : hook.parent;
    return isChosen(hook.device) ? [on(hook.device, side.endsWith("ingress"))] : [];
  }

  /** The scope, for a hook that is on no device. */
  private everywhere(): Omit<Showing, "isIngress">[] {
    const { inode, device } = this.scope;
    if (device === undefined) return [{ netns: inode ?? 0, ifindex: 0 }];
    return Array.from(this.chosen?.values() ?? [], ({ netns, ifindex }) => ({ netns, ifindex }));
  }

  /** A device's hooks are known, so only a wider scope has runs beside them. */
  private rest(): Showing[] {
    const wide = this.scope.device === undefined ? this.everywhere() : [];
    return wide.flatMap((it) => [true, false].map((isIngress) => ({ ...it, isIngress })));
  }
}

function obstacleOn(hook: Hook): string | undefined {
  if (hook.kind === "xdp" && hook.mode === "offload") return "it runs on the device";
  if (hook.kind === "tc" && isOnQdiscEvent(hook.parent))
    return "it runs on an event of a qdisc, which has decided the packet's fate already";
  if (hook.kind !== "tc" || hook.isAction || hook.directAction) return undefined;
  return "its filter is not direct-action, so it returns a class and no verdict";
}
