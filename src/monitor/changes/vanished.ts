// What a look at the machine should have found, and has not.

import type { Attachment, Hook } from "../../link/hook/hook";
import { hookKey, hookType } from "../../link/hook/wording";
import { deviceKey } from "../../machine/model";
import type { ReferenceGraph } from "../../machine/references";

export interface Look {
  readonly graph: ReferenceGraph;
  /** With those of the links that are on no hook of the data path. */
  readonly attachments: readonly Attachment[];
  readonly startedAt: bigint;
  readonly endedAt: bigint;
}

export interface Vanished {
  readonly attachment: Attachment;
  readonly time: bigint;
  readonly movedTo: Hook | undefined;
}

export function attachmentKey({ programId, hook }: Attachment): string {
  return `${programId} ${hookKey(hook)}`;
}

/** A request does not name a filter's parent as a look does. */
function looseKey(it: Attachment): string {
  return "device" in it.hook
    ? `${it.programId} ${it.hook.kind} ${deviceKey(it.hook.device)}`
    : attachmentKey(it);
}

/** `expected` is what the `last` look has found, with the changes since. */
export function vanishedFrom(look: Look, last: Look, expected: readonly Attachment[]): Vanished[] {
  const found = new Set(
    look.attachments.flatMap((it) => [attachmentKey(it), looseKey(it), it.linkId]),
  );
  const [seen, known] = [new Set(last.attachments), new Set(expected.map(attachmentKey))];
  const isMissing = (it: Attachment): boolean => {
    const { hook, linkId } = it;
    if (linkId)
      return (
        !found.has(linkId) &&
        look.graph.machine.links.every(({ id, detached }) => id !== linkId || detached)
      );
    // An entry of a map goes by a call that has a line of its own.
    if (seen.has(it)) return hook.kind !== "map" && !found.has(attachmentKey(it));
    const isInSight =
      "device" in hook
        ? look.graph.namespaces.has(hook.device.netns)
        : hook.kind === "cgroup" && hook.path !== undefined;
    return isInSight && !found.has(looseKey(it));
  };
  // A device keeps its index in another namespace, unless that is taken there.
  const newPlace = ({ programId, hook }: Attachment): Hook | undefined => {
    if (!("device" in hook) || look.graph.devices.has(deviceKey(hook.device))) return undefined;
    const [only, other] = look.attachments.filter(
      (it) =>
        it.programId === programId &&
        "device" in it.hook &&
        it.hook.device.ifindex === hook.device.ifindex &&
        hookType(it.hook) === hookType(hook) &&
        !known.has(attachmentKey(it)),
    );
    return other ? undefined : only?.hook;
  };
  return expected
    .filter(isMissing)
    .map((attachment) => ({ attachment, time: look.endedAt, movedTo: newPlace(attachment) }));
}
