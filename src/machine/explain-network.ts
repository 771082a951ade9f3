import { TsbpfError } from "../base/errors";
import { definedMembers } from "../base/records";
import { chosenNamespace, type NamespaceChoice, namespaceLabel } from "../host/namespace/network";
import { podName } from "../host/process/workload";
import type { Outcome } from "../packet/verdicts";
import { DataPath, noSuchDevice } from "./data-path";
import type { Machine, MachineDevice } from "./model";
import { deviceKey } from "./model";
import { ReferenceGraph } from "./references";

export interface PathChoice {
  /** By default, the one from which the machine was read. A pid must be that of its first process. */
  readonly netns?: NamespaceChoice | undefined;
  /** By default, every device of the namespace. */
  readonly device?: string | undefined;
}

/** A record of `-j net explain`: one thing that a packet meets. */
export type PathStep = {
  /** The device that was asked about, and which way the packet goes through it. */
  readonly path: string;
  readonly direction: "ingress" | "egress";
  readonly order: number;
  /** `own`, or the words after `netns` that select the namespace of `device`. */
  readonly netns: string;
  readonly device: string;
  /** The pod that has the other end of `device`. */
  readonly pod?: string | undefined;
  readonly hook: string;
  readonly prog_id?: number | undefined;
  readonly name?: string | undefined;
  readonly detail: string;
  /** All that it can do with a packet, where its instructions prove that. */
  readonly outcomes?: readonly Outcome[] | undefined;
  /** Why no packet gets as far, where the instructions before it prove that. */
  readonly cannot_run?: string | undefined;
};

/**
 * What a packet meets on a device or on a pod's path, in the kernel's order, both ways. Only a machine
 * that was read with `calls` has proofs.
 * @throws TsbpfError if there is no such namespace or device, or the machine has no devices.
 * @kernel none
 */
export function explainNetwork(machine: Machine, choice: PathChoice): PathStep[] {
  if (machine.devices.length === 0) throw new TsbpfError("a snapshot of version 1 has no devices");
  const graph = new ReferenceGraph(machine);
  const path = new DataPath(graph);
  return chosenDevices(machine, choice).flatMap((asked) =>
    (["ingress", "egress"] as const).flatMap((direction) =>
      path
        .stages(asked, direction, true)
        .map(({ device, hook, programId, detail, outcomes, blocked }, index) => {
          const namespace = graph.namespaces.get(device.netns);
          return definedMembers({
            ...{ path: asked.name, direction, order: index + 1 },
            netns: !namespace || namespace.own ? "own" : namespaceLabel(namespace),
            device: device.name,
            pod: podName(graph.podBehind(device)),
            hook,
            prog_id: programId,
            name: programId === undefined ? undefined : graph.programs.get(programId)?.name,
            ...{ detail, outcomes, cannot_run: blocked },
          });
        }),
    ),
  );
}

const TUNNEL = /^(vxlan|geneve|(ip6)?(gre|gretap|erspan)|ipip|sit|ip6tnl|wireguard|xfrm)$/;

/** A sentence for each place where the chosen path goes on, and is not followed. */
export function forksOf(machine: Machine, choice: PathChoice): string[] {
  const graph = new ReferenceGraph(machine);
  const path = new DataPath(graph);
  const chosen = chosenDevices(machine, choice);
  const pairs = chosen.flatMap((it) => {
    if (it.kind !== "veth" || path.farEnd(it)) return [];
    const peer = path.peerOf(it);
    if (!peer) return `${it.name} is one end of a pair, and the other end was not seen`;
    const isQuiet = (["ingress", "egress"] as const).every(
      (way) => path.stages(peer, way).length === 0,
    );
    const place = graph.namespaces.get(peer.netns);
    return isQuiet || chosen.includes(peer)
      ? []
      : `${it.name} is one end of a pair, so its packets also meet the programs of ${peer.name}${place && peer.netns !== it.netns ? ` in ${namespaceLabel(place)}` : ""}, which are not listed`;
  });
  const devices = chosen.flatMap((it) => [it, path.farEnd(it) ?? []].flat());
  const onward = [...new Set(devices)].flatMap((it) => {
    if (it.kind === "macvlan" || it.kind === "ipvlan")
      return `${it.name} is a device of the kind ${it.kind}, so a packet from or to its siblings may skip the hooks of its lower device`;
    const bridge = path.above(it).find(({ kind }) => kind === "bridge" || kind === "openvswitch");
    if (bridge)
      return `${it.name} is a port of ${bridge.name}, so a packet that is bridged skips the hooks of ${bridge.name} and meets those of another port, which 'net explain dev ${bridge.name}' lists`;
    const upper = machine.devices.find(({ lower }) => lower && deviceKey(lower) === deviceKey(it));
    if (upper)
      return `${it.name} has devices on top of it, such as ${upper.name}, whose programs are not listed`;
    return TUNNEL.test(it.kind ?? "")
      ? `${it.name} is a tunnel, so its packets also cross the device that a route picks, which is not listed`
      : [];
  });
  return [...pairs, ...onward];
}

function chosenDevices(machine: Machine, { netns, device: name }: PathChoice): MachineDevice[] {
  const { inode } =
    netns === undefined
      ? (machine.namespaces.find(({ own }) => own) ?? {})
      : chosenNamespace(machine.namespaces, netns);
  const devices = machine.devices.filter(
    (it) => it.netns === inode && it.name === (name ?? it.name),
  );
  if (name !== undefined && devices.length === 0) throw noSuchDevice(name, netns ? "that" : "this");
  return devices;
}
