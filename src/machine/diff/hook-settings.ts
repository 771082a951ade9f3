import { FLAG_NAMES } from "../../link/cgroup/describe";
import type { Hook } from "../../link/hook/hook";
import { priorityOf } from "../../link/net/tc";
import { filterPosition } from "../data-path";
import { deviceKey } from "../model";
import type { ReferenceGraph } from "../references";

/** How a program sits on a hook, for one of the times that it is there. */
export interface HookSetting {
  /** An XDP mode, a priority, or where a tc filter stands. Empty if the hook offers no choice. */
  readonly position: string;
  /** Of a cgroup's hook, unless its snapshot does not tell. */
  readonly flags?: number | undefined;
  /** Of a tc filter, unless its snapshot does not tell. */
  readonly directAction?: boolean | undefined;
  /** The filters without programs that are tried before it, unless its snapshot does not tell. */
  readonly behind?: readonly string[] | undefined;
}

export function settingOf(hook: Hook, graph: ReferenceGraph): HookSetting {
  if (hook.kind === "xdp" && hook.mode) return { position: `${hook.mode} mode` };
  if (hook.kind === "netfilter") return { position: `priority ${hook.priority}` };
  if (hook.kind === "cgroup") return { position: "", flags: hook.flags };
  if (hook.kind !== "tc") return { position: "" };
  const behind = graph.devices
    .get(deviceKey(hook.device))
    ?.filters.filter(({ kind, id, address, actions }) => {
      const isEarlier =
        address.chain === hook.filter.chain && priorityOf(address) < priorityOf(hook.filter);
      return kind === hook.parent && isEarlier && !id && !actions?.some((it) => it.id);
    })
    .map(({ classifier, address }) => `${classifier} pref ${priorityOf(address)}`);
  return { behind, position: filterPosition(hook.filter), directAction: hook.directAction };
}

function flagsText(flags: number): string {
  return (FLAG_NAMES.get(flags) ?? `with the flags ${flags}`) || "exclusive";
}

/** `was driver mode, is generic mode`. Undefined if nothing differs that both sides tell. */
export function settingsChange(
  before: readonly HookSetting[],
  after: readonly HookSetting[],
): string | undefined {
  if (before.length === 0 || after.length === 0) return undefined;
  const [had, has] = [before[0]?.flags, after[0]?.flags];
  if (had !== undefined && has !== undefined && had !== has)
    return `was ${flagsText(had)}, is ${flagsText(has)}`;
  const tellsAction = [...before, ...after].every((it) => it.directAction !== undefined);
  const tellsOthers = [...before, ...after].every((it) => it.behind);
  const others = ({ behind }: HookSetting): string =>
    tellsOthers && behind?.length ? ` behind ${behind.join(", ")}` : "";
  const [was, is] = [before, after].map((settings) => {
    if (settings.every(({ position }) => position === ""))
      return settings.length === 1 ? "there once" : `there ${settings.length} times`;
    return settings
      .map(
        (it) =>
          `${it.position}${tellsAction && it.directAction ? " direct-action" : ""}${others(it)}`,
      )
      .sort()
      .join(" and ");
  });
  return was === is ? undefined : `was ${was}, is ${is}`;
}
