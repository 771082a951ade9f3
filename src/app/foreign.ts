// What someone else has put among an application's pins. Replacing or removing a pin frees its object.

import { TsbpfError, unlessErrno, within } from "../base/errors";
import { pinFileName } from "../host/bpffs/pin-transaction";
import { identifyPin } from "../host/bpffs/pins";
import { isDetached } from "../link/hook/of-link";
import { ENOENT } from "../uapi/errno";
import { whyMisnamed } from "./links/devices";
import { whyMisplaced } from "./links/targets";
import type { StateLoss } from "./state/losses";
import { type AppStep, planned } from "./steps";
import { refuseDirectory } from "./store/directory";
import type { Parts, Version } from "./store/version";

/** The pins that a change would replace or remove, and that hold something of neither version. */
export function foreignPins(
  old: Version,
  next: Parts,
  discard: readonly string[],
): { losses: StateLoss[]; steps: AppStep[] } {
  const found = [...foreignParts(old, next, "progs"), ...foreignParts(old, next, "maps")];
  const isAllowed = ({ name }: Foreign): boolean =>
    discard.includes(name) || discard.includes(pinFileName(name));
  return {
    losses: found
      .filter((it) => !isAllowed(it))
      .map(({ kind, name, text }) => ({ name, text: `${kind} ${name}: ${text}` })),
    steps: found.map(({ kind, name, text }) =>
      planned("remove", kind, name, [`discarded: ${text}`]),
    ),
  };
}

type Foreign = { kind: AppStep["kind"]; name: string; text: string };

function foreignParts(old: Version, next: Parts, directory: "progs" | "maps"): Foreign[] {
  const kind = directory === "maps" ? "map" : "program";
  const all = [old, next].flatMap((it): readonly { name: string; id: number }[] =>
    kind === "map" ? it.maps : it.programs,
  );
  return [...new Set(all.map(({ name }) => name))].flatMap((name) => {
    const path = `${old.root}/${directory}/${pinFileName(name)}`;
    if (old.isPinned(directory, name)) return [];
    refuseDirectory(path);
    const pin = within(path, () => unlessErrno([ENOENT], () => identifyPin(path)));
    const held = pin?.kind === "prog" ? "program" : pin?.kind;
    if (!pin || (held === kind && all.some(({ id }) => id === pin.id))) return [];
    const adoption =
      held === "map" && kind === "map"
        ? `, unless 'map name ${name} pinned ${path}' adopts it`
        : "";
    const text = `its pin holds ${held} ${pin.id}, which is not the application's and would lose that pin${adoption}`;
    return { kind, name, text };
  });
}

/**
 * The record has no ids of links, but one that runs another program in another place is someone
 * else's. It would be taken over as the link of a renamed device, or detached.
 */
export function refuseForeignLinks(old: Version): void {
  for (const it of old.record.attachments) {
    const [link] = old.links(it.name);
    const info = link?.info();
    if (!link || !info || old.programs.some(({ id }) => id === info.prog_id)) continue;
    if (isDetached(link.details()) || !(whyMisplaced(link, it) ?? whyMisnamed(link, it))) continue;
    throw new TsbpfError(
      `${old.root}/links/${it.name} holds link ${info.id}, which runs program ${info.prog_id} in another place and is not the application's, so nothing was changed; move or remove it first`,
    );
  }
}
