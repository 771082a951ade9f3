// What ran where before a change. By the time that its event is read, the kernel no longer tells.

import { ifPossible } from "../../base/errors";
import { Recent } from "../../base/recent";
import { namespaceLabel } from "../../host/namespace/network";
import type { Attachment, Hook, HookDevice } from "../../link/hook/hook";
import { hookText, hookType } from "../../link/hook/wording";
import { deviceKey } from "../../machine/model";
import { readDataPath } from "../../machine/read/read";
import { ReferenceGraph } from "../../machine/references";
import { Program } from "../../program/program";
import type { ChangedObject } from "./change";
import type { SeenObject } from "./record";
import { attachmentKey, type Look, type Vanished, vanishedFrom } from "./vanished";

const MOST_REMEMBERED = 8192;
const MOST_LOOKS = 12;
const KEPT_NAME = 15;
/** A stream of failures must not make it read the machine without end. */
const SOONEST_AGAIN_NS = 100_000_000n;

/** A hook of tc can have one program in several filters. A look may have found the one whose request gives no numbers. */
function isSameAttachment(added: Attachment, old: Attachment, isFromLook = false): boolean {
  if (attachmentKey(added) !== attachmentKey(old)) return false;
  if (added.hook.kind !== "tc" || old.hook.kind !== "tc") return true;
  const [given, found] = [added.hook.filter, old.hook.filter];
  return (
    isFromLook &&
    [0, found.info >>> 16].includes(given.info >>> 16) &&
    [0, found.handle].includes(given.handle)
  );
}

export class History {
  private readonly looks: Look[] = [];
  private comparedUntil = 0n;
  /** What the changes since the oldest look have put on hooks, and have taken off. */
  private changes: {
    time: bigint;
    added: readonly Attachment[];
    isRemoved(it: Attachment): boolean;
    isInDoubt(it: Attachment): boolean;
  }[] = [];
  private readonly linkHooks = new Recent<number, Hook>(MOST_REMEMBERED);
  /** By `deviceKey`: the devices that have been renamed since the oldest look. */
  private readonly renamed = new Map<string, { device: HookDevice; time: bigint }>();
  private readonly names = new Recent<number, string>(MOST_REMEMBERED);

  /** Reads the machine, and gives what it could not see. */
  look(): readonly string[] {
    const startedAt = process.hrtime.bigint();
    const graph = new ReferenceGraph(readDataPath());
    const { attachments: onHooks, links } = graph.machine;
    const placed = new Set(onHooks.map(({ linkId }) => linkId));
    const others = links.flatMap(({ id, programId, hook, detached }) =>
      hook && programId && !detached && !placed.has(id) ? { programId, hook, linkId: id } : [],
    );
    this.looks.push({
      graph,
      attachments: [...onHooks, ...others],
      startedAt,
      endedAt: process.hrtime.bigint(),
    });
    if (this.looks.length > MOST_LOOKS) this.looks.shift();
    this.changes = this.changes
      .filter(({ time }) => time >= (this.looks[0]?.startedAt ?? 0n))
      .slice(-MOST_REMEMBERED);
    for (const [key, { time }] of this.renamed)
      if (time < (this.looks[0]?.startedAt ?? 0n)) this.renamed.delete(key);
    for (const { id, hook } of graph.machine.links) if (hook) this.linkHooks.set(id, hook);
    return graph.machine.unseen;
  }

  /** The attachments just before a time. */
  attachments(time: bigint, isWanted: (hook: Hook) => boolean, withDoubts = false): Attachment[] {
    const look = this.looks.findLast(({ endedAt }) => endedAt < time);
    let all: Attachment[] = look?.attachments.filter(({ hook }) => isWanted(hook)) ?? [];
    for (const it of this.changes) {
      if (it.time < (look?.startedAt ?? 0n) || it.time >= time) continue;
      const isAdded = (old: Attachment): boolean =>
        it.added.some((other) => isSameAttachment(other, old, look?.attachments.includes(old)));
      all = [
        ...all.filter(
          (old) => !it.isRemoved(old) && (withDoubts || !it.isInDoubt(old)) && !isAdded(old),
        ),
        ...it.added.filter(({ hook }) => isWanted(hook)),
      ];
    }
    return all;
  }

  note(
    time: bigint,
    added: readonly Attachment[],
    isRemoved: (it: Attachment) => boolean = () => false,
    isInDoubt: (it: Attachment) => boolean = () => false,
  ): void {
    this.changes.push({ time, added, isRemoved, isInDoubt });
    for (const { linkId, hook } of added) if (linkId) this.linkHooks.set(linkId, hook);
  }

  /** The attachments that have gone and that no change has removed, once all changes up to a time have been noted. */
  takeVanished(until: bigint): Vanished[] {
    const due = this.looks.filter(({ endedAt }) => endedAt > this.comparedUntil && endedAt < until);
    this.comparedUntil = due.at(-1)?.endedAt ?? this.comparedUntil;
    return due.flatMap((look) => {
      const last = this.looks[this.looks.indexOf(look) - 1];
      const isExplained = (it: Attachment): boolean =>
        this.changes.some(({ time, isRemoved }) => time >= look.startedAt && isRemoved(it));
      return last
        ? vanishedFrom(
            look,
            last,
            this.attachments(look.startedAt, () => true, true),
          ).filter((it) => !isExplained(it.attachment))
        : [];
    });
  }

  rename(device: HookDevice, time: bigint): void {
    this.renamed.set(deviceKey(device), { device, time });
  }

  hookOfLink(id: number): Hook | undefined {
    return this.linkHooks.get(id);
  }

  /** By its index, or else by its name. */
  device(time: bigint, netns: number, ifindex: number, name?: string): HookDevice {
    const find = (): HookDevice | undefined => {
      for (const { device } of ifindex ? [] : this.renamed.values())
        if (device.netns === netns && device.name === name) return device;
      for (const { graph } of this.looks.toSorted(
        (a, b) =>
          Number(a.endedAt > time) - Number(b.endedAt > time) || Number(b.endedAt - a.endedAt),
      )) {
        const found = ifindex
          ? graph.devices.get(deviceKey({ netns, ifindex }))
          : graph.machine.devices.find((it) => it.netns === netns && it.name === name);
        if (found) return found;
      }
      return undefined;
    };
    const found = find() ?? (this.refresh(time) ? find() : undefined);
    return {
      netns,
      ifindex: found?.ifindex ?? ifindex,
      name: found?.name ?? name ?? `if${ifindex}`,
    };
  }

  text(hook: Hook): string {
    return "device" in hook && hook.device.name
      ? `${hookType(hook)} ${this.deviceText(hook.device)}`
      : hookText(hook, this.looks.at(-1)?.graph.namespaces ?? new Map());
  }

  /** Its namespace may have gone, or have come since the last look. */
  deviceText(device: HookDevice): string {
    const { name, netns } = this.renamed.get(deviceKey(device))?.device ?? device;
    const namespace = this.looks.map(({ graph }) => graph.namespaces.get(netns)).findLast(Boolean);
    if (namespace?.own || this.looks.length === 0) return name;
    return `${name} in netns ${namespace ? namespaceLabel(namespace) : netns}`;
  }

  /** With its whole name. */
  program(id: number, kept?: string): ChangedObject {
    const name = this.names.remember(id, () => {
      const known = this.looks.map(({ graph }) => graph.programs.get(id)?.name).findLast(Boolean);
      if (known || (kept !== undefined && kept.length < KEPT_NAME))
        return known ?? (kept as string);
      using program = ifPossible(() => Program.byId(id));
      return program?.name() ?? kept ?? "";
    });
    return { kind: "prog", id, name };
  }

  /** A program, or a link under its program's name. */
  named(it: SeenObject): ChangedObject {
    if (it.kind !== "link") return this.program(it.id, it.name);
    return {
      kind: "link",
      id: it.id,
      name: it.programId ? this.program(it.programId, it.name).name : "",
    };
  }

  /** Looks again, unless a look has begun since a time. */
  refresh(time: bigint): boolean {
    const { startedAt = 0n, endedAt = 0n } = this.looks.at(-1) ?? {};
    const isDue = startedAt < time && process.hrtime.bigint() - endedAt > SOONEST_AGAIN_NS;
    return isDue && ifPossible(() => this.look()) !== undefined;
  }
}
