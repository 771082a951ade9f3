import { TsbpfError } from "../base/errors";
import type { Host } from "../host/host";
import { type NamespaceChoice, namespaceLabel } from "../host/namespace/network";
import { namespaceOf } from "../host/process/survey";
import type { AttachmentSite, DeviceSite } from "../machine/model";
import { readAttachments } from "../machine/read/attachments";
import { inNamespace, type NamespaceReading, namespaceReadings } from "../machine/read/networks";
import type { ObservedRun } from "../packet/observer/event";
import type { ObservedPlace } from "../packet/observer/program";
import type { VerdictFamily } from "../packet/verdicts";

/** A place where a program sees packets. */
export interface PacketHook {
  /** Such as `xdp`, `tcx_egress`, `tc clsact/ingress` or `cgroup_inet_egress`. */
  readonly type: string;
  readonly family: VerdictFamily;
  /** Undefined for a cgroup. */
  readonly site: DeviceSite | undefined;
}

export interface PacketScope {
  /** One network namespace. The default is all. */
  readonly netns?: NamespaceChoice | undefined;
  /** The devices of this name. */
  readonly device?: string | undefined;
  /** One program. */
  readonly programId?: number | undefined;
}

/** The programs that see packets within a scope, and the names of the machine's namespaces and devices. */
export class PacketHooks {
  readonly byProgram = new Map<number, PacketHook[]>();
  /** Undefined for everywhere. */
  readonly places: ObservedPlace[] | undefined;
  /** Programs that are attached but cannot be observed, each with the reason. */
  readonly refused = new Map<number, string>();
  readonly unseen: string[] = [];
  private readonly readings: ReadonlyMap<number, NamespaceReading>;

  constructor(scope: PacketScope, host: Host) {
    const attachments = readAttachments(host, this.unseen);
    this.readings = new Map(
      host.get(namespaceReadings).readings.map((it) => [it.namespace.inode, it]),
    );
    this.places = this.placesIn(scope);
    for (const { programId, hook, site } of attachments) {
      const family = familyOf(hook.type, site);
      const device = "ifindex" in site ? site : undefined;
      if (
        !family ||
        (scope.programId ?? programId) !== programId ||
        (device && !this.covers(device))
      )
        continue;
      const obstacle = this.obstacle(programId, site);
      if (obstacle) this.refused.set(programId, obstacle);
      else
        this.byProgram.set(programId, [
          ...(this.byProgram.get(programId) ?? []),
          { type: hook.type, family, site: device },
        ]);
    }
  }

  /** Of a program's hooks, the one on which it has run. */
  hookOf({ programId, netns, ifindex, isIngress }: ObservedRun): PacketHook | undefined {
    const all = this.byProgram.get(programId) ?? [];
    const here = all.filter(
      ({ site }) => !site || (site.netns === netns && site.ifindex === ifindex),
    );
    // A netkit program runs on the way out of the device's peer.
    const candidates = here.length > 0 ? here : all.filter(({ family }) => family === "netkit");
    return (
      candidates.find(({ type }) => type.includes(isIngress ? "ingress" : "egress")) ??
      candidates[0]
    );
  }

  /** The words after `netns` that select it. One that is newer than the trace has its inode number. */
  namespaceName(inode: number): string {
    const { namespace } = this.readings.get(inode) ?? {};
    return namespace?.own ? "own" : namespace ? namespaceLabel(namespace) : `${inode}`;
  }

  deviceName(netns: number, ifindex: number): string {
    return (
      this.readings.get(netns)?.devices.find((it) => it.ifindex === ifindex)?.name ?? `if${ifindex}`
    );
  }

  private placesIn({ netns, device }: PacketScope): ObservedPlace[] | undefined {
    if (netns === undefined && device === undefined) return undefined;
    const inode =
      netns === undefined ? undefined : inNamespace(netns, () => namespaceOf("thread-self", "net"));
    const chosen = [...this.readings.values()].filter(
      ({ namespace }) => (inode ?? namespace.inode) === namespace.inode,
    );
    if (device === undefined) return chosen.map(({ namespace }) => ({ netns: namespace.inode }));
    const places = chosen.flatMap(({ namespace, devices }) =>
      devices
        .filter(({ name }) => name === device)
        .map(({ ifindex }) => ({ netns: namespace.inode, ifindexes: [ifindex] })),
    );
    if (places.length > 0) return places;
    throw new TsbpfError(
      `there is no device '${device}' in ${netns === undefined ? "any" : "that"} network namespace`,
    );
  }

  private covers({ netns, ifindex }: DeviceSite): boolean {
    return (
      this.places?.some((it) => it.netns === netns && (it.ifindexes?.includes(ifindex) ?? true)) ??
      true
    );
  }

  private obstacle(programId: number, site: AttachmentSite): string | undefined {
    if (site.kind === "xdp" && site.mode === "offload") return "it runs on the device";
    if (site.kind !== "tc") return undefined;
    const { filters = [] } =
      this.readings.get(site.netns)?.devices.find((it) => it.ifindex === site.ifindex) ?? {};
    const isClassifier = filters.some(
      ({ id, isDirectAction }) => id === programId && !isDirectAction,
    );
    return isClassifier
      ? "its filter is not direct-action, so it returns a class and no verdict"
      : undefined;
  }
}

function familyOf(type: string, site: AttachmentSite): VerdictFamily | undefined {
  if (site.kind === "cgroup") return /^cgroup_inet_(in|e)gress$/.test(type) ? "cgroup" : undefined;
  return "ifindex" in site ? site.kind : undefined;
}
