// The order of an application's own links on one tcx or netkit hook is the one that attaching them
// in the order of the words gives. The kernel cannot move a link, so only a new one can be placed.

import { interfaceIndex } from "../../../native-shims/libc";
import { groupBy } from "../../base/records";
import type { AttachOptions } from "../../link/attach-context";
import { BPF_PROG_TYPE_SCHED_CLS } from "../../uapi/bpf";
import type { AttachmentRecord } from "../store/record";
import type { Parts } from "../store/version";
import { linksOn } from "./devices";
import { isElsewhere, placeOf, targetText } from "./targets";

type LinkIdOf = (name: string) => number | undefined;

/** The attachments of each hook that has several, in the order in which they should run. */
export function chains(
  attachments: readonly AttachmentRecord[],
  version: Parts,
): AttachmentRecord[][] {
  const ordered = attachments.filter(
    ({ program, target }) =>
      target?.kind === "dev" &&
      version.programs.find(({ name }) => name === program)?.type === BPF_PROG_TYPE_SCHED_CLS,
  );
  return [...groupBy(ordered, (it) => placeOf(it, version)).values()]
    .filter((all) => all.length > 1)
    .map((all) => [
      ...all.filter(({ target }) => target?.prepend).reverse(),
      ...all.filter(({ target }) => !target?.prepend),
    ]);
}

/** Those of a chain that are on its hook now, as they run. */
function running(chain: readonly AttachmentRecord[], idOf: LinkIdOf): AttachmentRecord[] {
  const [first] = chain;
  const ifindex = first && !isElsewhere(first) && interfaceIndex(String(first.target?.name));
  const ids = (ifindex && linksOn(ifindex)) || [];
  return ids.flatMap((id) => chain.find(({ name }) => idOf(name) === id) ?? []);
}

/** Where a new link must go, if the end of the hook that its words choose would be out of order. */
export function neighbourOf(
  attachment: AttachmentRecord,
  chain: readonly AttachmentRecord[],
  idOf: LinkIdOf,
): AttachOptions["neighbour"] {
  const there = running(chain, idOf);
  const index = chain.indexOf(attachment);
  const side = attachment.target?.prepend ? "after" : "before";
  const candidates = side === "after" ? chain.slice(0, index).reverse() : chain.slice(index + 1);
  const nearest = candidates.find((it) => there.includes(it));
  return nearest && { side, linkId: idOf(nearest.name) as number };
}

/** A sentence for each hook whose links run in another order than their words give. */
export function misorders(
  attachments: readonly AttachmentRecord[],
  version: Parts,
  root: string,
  idOf: LinkIdOf,
): string[] {
  return chains(attachments, version).flatMap((chain) => {
    const actual = running(chain, idOf);
    const wanted = chain.filter((it) => actual.includes(it));
    const early = wanted.filter((it, index) =>
      wanted.slice(0, index).some((before) => actual.indexOf(before) > actual.indexOf(it)),
    );
    if (!early[0]) return [];
    const list = (all: AttachmentRecord[]): string => all.map((it) => it.program).join(", ");
    const remedy = early.map(({ name }) => `'tsbpf link detach pinned ${root}/links/${name}'`);
    return `on ${targetText(early[0], version)} the order is ${list(actual)}, and the words give ${list(wanted)}; the kernel cannot move a link, so run ${remedy.join(", ")} and then 'app apply'`;
  });
}
