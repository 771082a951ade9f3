import { type NetworkNamespace, namespaceLabel } from "../../host/namespace/network";
import { NETFILTER_FAMILIES, NETFILTER_HOOKS } from "../targets";
import { type Hook, type HookDevice, namespaceOfHook } from "./hook";

/** A hook in words. */
export interface HookName {
  /** Such as `xdp`, `kprobe` or `cgroup_inet_egress`. */
  readonly type: string;
  /** A device, a cgroup's path, a function or a tracepoint. Empty if the type says it all. */
  readonly target: string;
}

/** Network namespaces by their inodes. */
export type Namespaces = ReadonlyMap<number, NetworkNamespace>;

export function hookName(hook: Hook, namespaces: Namespaces): HookName {
  const namespace = namespaces.get(namespaceOfHook(hook) ?? 0);
  const within = namespace && !namespace.own ? ` in netns ${namespaceLabel(namespace)}` : "";
  const isNamed = "device" in hook ? hook.device.name !== "" : hook.kind === "tc_action";
  return { type: hookType(hook), target: `${targetOf(hook)}${isNamed ? within : ""}` };
}

/** `tcx_egress eth0 in netns web` */
export function hookText(hook: Hook, namespaces: Namespaces): string {
  const { type, target } = hookName(hook, namespaces);
  return `${type} ${target}`.trimEnd();
}

export function hookType(hook: Hook): string {
  switch (hook.kind) {
    case "tcx":
    case "netkit":
      return `${hook.kind}_${hook.side}`;
    case "tc":
      return `tc ${hook.parent}${hook.isAction ? " action" : ""}`;
    case "tc_action":
      return "tc action";
    case "event":
      return "perf_event";
    case "xdp":
    case "netfilter":
      return hook.kind;
    default:
      return hook.type;
  }
}

/** Equal for two hooks of one running machine that are the same place, however each was found. */
export function hookKey(hook: Hook): string {
  const key = (...parts: unknown[]): string => [hookType(hook), ...parts].join(" ");
  if ("device" in hook) return key(hook.device.netns, hook.device.ifindex);
  if (hook.kind === "cgroup") return key(hook.id);
  return key(targetOf(hook), namespaceOfHook(hook), hook.kind === "program" && hook.programId);
}

/** What a hook is on, without its namespace. */
export function targetOf(hook: Hook): string {
  if ("device" in hook) return deviceText(hook.device);
  switch (hook.kind) {
    case "tc_action":
      return `index ${hook.index}`;
    case "netns":
      return `netns ${hook.netns}`;
    case "cgroup":
      return hook.path ?? `cgroup ${hook.id}`;
    case "netfilter": {
      const family = Object.entries(NETFILTER_FAMILIES).find(([, it]) => it === hook.family);
      return `${family?.[0] ?? hook.family} ${NETFILTER_HOOKS[hook.number] ?? hook.number}`;
    }
    case "map":
      return `map ${hook.mapId}${hook.slot === undefined ? "" : ` slot ${hook.slot}`}`;
    case "program":
      return hook.symbol;
    case "kernel": {
      const { symbol, offset, functions } = hook;
      if (functions === undefined) return withOffset(symbol, offset);
      return `${functions} function${functions === 1 ? "" : "s"}`;
    }
    case "file":
      return withOffset(hook.path, hook.offset);
    case "event":
      return `type ${hook.type} config ${hook.config}`;
  }
}

function deviceText({ name, ifindex }: HookDevice): string {
  return name || `device ${ifindex} of a namespace that is not known`;
}

function withOffset(name: string, offset: bigint | undefined): string {
  return [name, offset && `0x${offset.toString(16)}`].filter(Boolean).join("+");
}
