import { endianness } from "node:os";
import { protocolName } from "../../packet/protocols";
import type { AttachmentSite } from "../model";

/** How a program sits on a hook, for one of the times that it is there. */
export interface HookSetting {
  /** An XDP mode, or where a tc filter stands. Empty if the hook offers no choice. */
  readonly position: string;
  /** Of a tc filter, unless its snapshot does not tell. */
  readonly directAction?: boolean | undefined;
}

const ETH_P_ALL = 3;
/** From here on the kernel chooses a qdisc's number, so it differs from one start to the next. */
const FIRST_AUTOMATIC_QDISC = 0x8000;

export function settingOf(site: AttachmentSite): HookSetting {
  if (site.kind === "xdp") return { position: `${site.mode} mode` };
  if (site.kind !== "tc") return { position: "" };
  const { ifindex, parent, chain, info } = site.filter;
  const [major, minor] = [parent >>> 16, parent & 0xffff];
  const isNamed = ifindex === site.ifindex && major < FIRST_AUTOMATIC_QDISC;
  const under = isNamed ? `parent ${major.toString(16)}:${minor.toString(16)} ` : "";
  // The protocol is in network byte order.
  const type = endianness() === "LE" ? ((info & 0xff) << 8) | ((info >>> 8) & 0xff) : info & 0xffff;
  const protocol = type === ETH_P_ALL ? "all" : protocolName(type, undefined);
  return {
    position: `${under}protocol ${protocol} pref ${info >>> 16} chain ${chain}`,
    directAction: site.directAction,
  };
}

/** `was driver mode, is generic mode`. Undefined if nothing differs that both sides tell. */
export function settingsChange(
  before: readonly HookSetting[],
  after: readonly HookSetting[],
): string | undefined {
  if (before.length === 0 || after.length === 0) return undefined;
  const tellsAction = [...before, ...after].every((it) => it.directAction !== undefined);
  const [was, is] = [before, after].map((settings) => {
    if (settings.every(({ position }) => position === ""))
      return settings.length === 1 ? "there once" : `there ${settings.length} times`;
    return settings
      .map((it) => `${it.position}${tellsAction && it.directAction ? " direct-action" : ""}`)
      .sort()
      .join(" and ");
  });
  return was === is ? undefined : `was ${was}, is ${is}`;
}
