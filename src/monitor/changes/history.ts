// What ran where before a change. By the time that its event is read, the kernel no longer tells.

import { ifPossible } from "../../base/errors";
import { Recent } from "../../base/recent";
import type { Attachment, Hook, HookDevice } from "../../link/hook/hook";
import { hookKey, hookText } from "../../link/hook/wording";
import { deviceKey } from "../../machine/model";
import { readDataPath } from "../../machine/read/read";
import { ReferenceGraph } from "../../machine/references";
import { Program } from "../../program/program";
import type { ChangedObject } from "./change";
import type { SeenObject } from "./record";

const MOST_REMEMBERED = 8192;
const MOST_LOOKS = 8;
const KEPT_NAME = 15;
/** A stream of failures must not make it read the machine without end. */
const SOONEST_AGAIN_NS = 100_000_000n;

interface Look {
  readonly graph: ReferenceGraph;
  readonly startedAt: bigint;
  readonly endedAt: bigint;
}

export class History {
  private readonly looks: Look[] = [];
  /** What the changes since the oldest look have put on hooks, and have taken off. */
  private changes: {
    time: bigint;
    added: readonly Attachment[];
    isRemoved(it: Attachment): boolean;
  }[] = [];
  private readonly linkHooks = new Recent<number, Hook>(MOST_REMEMBERED);
  private readonly names = new Recent<number, string>(MOST_REMEMBERED);

  /** Reads the machine, and gives what it could not see. */
  look(): readonly string[] {
    const startedAt = process.hrtime.bigint();
    const graph = new ReferenceGraph(readDataPath());
    this.looks.push({ graph, startedAt, endedAt: process.hrtime.bigint() });
    if (this.looks.length > MOST_LOOKS) this.looks.shift();
    this.changes = this.changes
      .filter(({ time }) => time >= (this.looks[0]?.startedAt ?? 0n))
      .slice(-MOST_REMEMBERED);
    for (const { id, hook } of graph.machine.links) if (hook) this.linkHooks.set(id, hook);
    return graph.machine.unseen;
  }

  /** The attachments just before a time. */
  attachments(time: bigint, isWanted: (hook: Hook) => boolean): Attachment[] {
    const look = this.looks.findLast(({ endedAt }) => endedAt < time);
    let all: Attachment[] =
      look?.graph.machine.attachments.filter(({ hook }) => isWanted(hook)) ?? [];
    for (const it of this.changes) {
      if (it.time < (look?.startedAt ?? 0n) || it.time >= time) continue;
      const isAdded = (old: Attachment): boolean =>
        it.added.some(
          ({ programId, hook }) =>
            programId === old.programId && hookKey(hook) === hookKey(old.hook),
        );
      all = [
        ...all.filter((old) => !it.isRemoved(old) && !isAdded(old)),
        ...it.added.filter(({ hook }) => isWanted(hook)),
      ];
    }
    return all;
  }

  note(
    time: bigint,
    added: readonly Attachment[],
    isRemoved: (it: Attachment) => boolean = () => false,
  ): void {
    this.changes.push({ time, added, isRemoved });
    for (const { linkId, hook } of added) if (linkId) this.linkHooks.set(linkId, hook);
  }

  hookOfLink(id: number): Hook | undefined {
    return this.linkHooks.get(id);
  }

  /** By its index, or else by its name. */
  device(time: bigint, netns: number, ifindex: number, name?: string): HookDevice {
    const find = (): HookDevice | undefined => {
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
    return hookText(hook, this.looks.at(-1)?.graph.namespaces ?? new Map());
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
