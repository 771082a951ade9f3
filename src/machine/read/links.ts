import { ifPossible } from "../../base/errors";
import type { Host } from "../../host/host";
import { locateLinks } from "../../link/hook/locate";
import { hookOfLink, isDetached } from "../../link/hook/of-link";
import { Link } from "../../link/link";
import { bpf_link_type_names } from "../../uapi/bpf";
import { nameIn } from "../../uapi/names";
import type { Machine, MachineAttachment, MachineLink } from "../model";

/** Every link, and the attachments with the links that hold them. */
export function readLinks(
  found: readonly MachineAttachment[],
  host: Host,
): Pick<Machine, "links" | "attachments"> {
  const alone = Array.from(Link.all(), (link): MachineLink => {
    const { id, type, prog_id: programId } = link.info();
    const details = ifPossible(() => link.details());
    const scope = details?.kind === "iter" ? details.scope : undefined;
    return {
      ...{ id, type: nameIn(bpf_link_type_names, type), programId, detached: isDetached(details) },
      hook: details && ifPossible(() => hookOfLink(details, programId, host)),
      structOpsMapId: (details?.kind === "struct_ops" && details.mapId) || undefined,
      iteratedMapId: scope?.over === "map" ? scope.mapId : undefined,
    };
  });
  const { attachments, hooks } = locateLinks(alone, found);
  // What a link tells of a perf event is at least as exact as what the event does.
  const links = alone.map((it) =>
    it.type === "perf_event" && it.hook ? it : { ...it, hook: hooks.get(it.id) ?? it.hook },
  );
  return { links, attachments };
}
