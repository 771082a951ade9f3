// The calls and requests that put programs on hooks, and take them off.

import { readCString } from "../../base/bytes";
import { ifPossible, unlessRefused } from "../../base/errors";
import { Host } from "../../host/host";
import type { Attachment, Hook } from "../../link/hook/hook";
import { hookOfLink, hookOnDevice } from "../../link/hook/of-link";
import { hookKey } from "../../link/hook/wording";
import { Link } from "../../link/link";
import { decodeStruct } from "../../sys/struct";
import type { AuthorNames } from "../../trace/authors";
import * as bpf from "../../uapi/bpf";
import { link_create_attr, prog_attach_attr } from "../../uapi/bpf-attr";
import { E2BIG, EBUSY, EEXIST, EPERM } from "../../uapi/errno";
import { nameIn } from "../../uapi/names";
import { CAP_SYS_ADMIN } from "../../uapi/system";
import type { ChangeDetails, ChangedObject } from "./change";
import type { History } from "./history";
import { commandName, lackText, saying } from "./reasons";
import type { ChangeRecord, SeenObject } from "./record";
import { deviceRemoval, type Prelude, readRequest } from "./requests";

export class AttachmentChanges {
  constructor(
    private readonly history: History,
    private readonly authors: AuthorNames,
  ) {}

  /** For `prog_attach`, `prog_detach`, `link_create` and `raw_tracepoint_open`. */
  ofCall(record: ChangeRecord, object: ChangedObject | undefined): ChangeDetails {
    const { history } = this;
    const { command, time, result, objects } = record;
    const isLink = command !== bpf.BPF_PROG_ATTACH && command !== bpf.BPF_PROG_DETACH;
    const link = isLink && objects[1]?.kind === "link" ? objects[1] : undefined;
    const hook = this.hookOfCall(record, link, objects[isLink ? 2 : 1]);
    const details = {
      operation: commandName(record),
      object,
      target: hook && history.text(hook),
      other: link && history.named(link),
    };
    if (!hook) return details;
    const isHere = (it: Hook): boolean => hookKey(it) === hookKey(hook);
    if (result < 0)
      return {
        ...details,
        reason:
          command === bpf.BPF_PROG_DETACH
            ? undefined
            : (this.whoIsInTheWay(record, isHere) ?? this.whoIsAbove(record, hook)),
      };
    const before = history.attachments(time, isHere).filter(({ linkId }) => !linkId);
    const { attach_flags } = decodeStruct(prog_attach_attr, record.attributes);
    // Where a hook has room for one program, the next replaces it, and a detach need not name it.
    const isDetach = command === bpf.BPF_PROG_DETACH;
    const isSingle = isDetach
      ? before.some(
          ({ hook: it }) =>
            it.kind === "cgroup" && it.flags !== undefined && !(it.flags & bpf.BPF_F_ALLOW_MULTI),
        )
      : !isLink && !("device" in hook) && !(attach_flags & bpf.BPF_F_ALLOW_MULTI);
    const named = isDetach
      ? object?.id
      : attach_flags & bpf.BPF_F_REPLACE && !isLink
        ? objects[2]?.id
        : undefined;
    // Of several, the order decides, and the next look tells which has gone.
    const isOpen = isDetach && !named && before.length > 1;
    const gone = before.filter(
      ({ programId }) => isSingle || (named ? programId === named : isDetach && !isOpen),
    );
    const place = hook.kind === "cgroup" && !isLink ? { ...hook, flags: attach_flags } : hook;
    const added =
      object && !isDetach ? [{ programId: object.id, hook: place, linkId: link?.id }] : [];
    const isAmong = (all: Attachment[]) => (it: Attachment) =>
      isHere(it.hook) && all.some(({ programId }) => programId === it.programId);
    history.note(time, added, isAmong(gone), isAmong(isOpen ? before : []));
    return {
      ...details,
      ...this.removal(!isDetach, gone, object),
    };
  }

  /** For what happens to a link that exists. With `program`, it runs that from now on. */
  ofLink(
    { time, result }: ChangeRecord,
    link: SeenObject,
    isEnding: boolean,
    program?: ChangedObject,
  ): Partial<ChangeDetails> {
    const { history } = this;
    const hook = history.hookOfLink(link.id);
    const before =
      hook && program
        ? history
            .attachments(time, (it) => hookKey(it) === hookKey(hook))
            .filter((it) => it.linkId === link.id)
        : [];
    if (result >= 0 && (isEnding || program))
      history.note(
        time,
        hook && program ? [{ programId: program.id, hook, linkId: link.id }] : [],
        (it) => it.linkId === link.id,
      );
    return {
      target: hook && history.text(hook),
      other: program,
      ...(result >= 0 && before.length > 0 && { replaced: this.programsOf(before) }),
    };
  }

  /** Undefined for a request that has nothing to do with BPF. */
  ofRequest(record: ChangeRecord, prelude: Prelude): ChangeDetails | undefined {
    const { named } = prelude;
    const request =
      record.source === "device"
        ? deviceRemoval(record, this.history)
        : unlessRefused(() => readRequest(record, prelude, this.history));
    if (!request) return undefined;
    const isRemoval = /_(del|detach)$/.test(request.operation);
    const program = isRemoval ? undefined : named.at(request.expects && named.length > 1 ? -2 : -1);
    const { operation, hook, isTouched, isRemoved = isTouched } = request;
    const { time, result } = record;
    const before = this.history.attachments(time, isTouched);
    if (request.needsPrograms && before.length === 0) return undefined;
    const details = {
      operation,
      object: program,
      target: request.target ?? (hook && this.history.text(hook)),
    };
    if (result < 0) {
      // Unlike bpf(2), netlink does not take CAP_SYS_ADMIN in its place.
      const capabilities = record.capabilities & ~(1n << BigInt(CAP_SYS_ADMIN));
      const lack =
        result === -EPERM ? lackText({ ...record, capabilities }, ["CAP_NET_ADMIN"]) : undefined;
      const reasons = [
        lack ?? this.whoIsInTheWay(record, isTouched),
        saying("kernel", readCString(record.second)),
      ];
      return { ...details, reason: reasons.filter(Boolean).join("; ") || undefined };
    }
    this.history.note(time, program && hook ? [{ programId: program.id, hook }] : [], (it) =>
      isRemoved(it.hook),
    );
    const gone = before.filter((it) => isRemoved(it.hook));
    const [other] = isRemoval && gone.length === 0 ? before : [];
    const reason =
      other?.hook.kind === "xdp"
        ? `nothing is detached: ${this.nameOf(other)} is in the ${other.hook.mode} mode`
        : undefined;
    return { ...details, ...this.removal(!isRemoval, gone), reason };
  }

  /** What has gone is the object, unless something has come. */
  private removal(
    added: boolean,
    gone: readonly Attachment[],
    named?: ChangedObject,
  ): Partial<ChangeDetails> {
    const programs = this.programsOf(gone);
    if (!added && programs.length <= 1) return { object: programs[0] ?? named };
    return programs.length > 0 ? { replaced: programs } : {};
  }

  private programsOf(all: readonly Attachment[]): ChangedObject[] {
    return [...new Set(all.map(({ programId }) => programId))].map((id) =>
      this.history.program(id),
    );
  }

  private whoIsInTheWay(record: ChangeRecord, isHere: (hook: Hook) => boolean): string | undefined {
    const errno = -record.result;
    if (errno === EPERM && lackText(record, ["CAP_NET_ADMIN"]))
      return lackText(record, ["CAP_NET_ADMIN"]);
    if (![EBUSY, EEXIST, EPERM, E2BIG].includes(errno)) return undefined;
    const names = this.history.attachments(record.time, isHere).map((it) => this.nameOf(it));
    return names.length > 0 ? `the hook already has ${names.join(" and ")}` : undefined;
  }

  private whoIsAbove({ time, result }: ChangeRecord, hook: Hook): string | undefined {
    if (result !== -EPERM || hook.kind !== "cgroup") return undefined;
    const [above] = this.history
      .attachments(
        time,
        (it) =>
          it.kind === "cgroup" &&
          it.type === hook.type &&
          it.flags === 0 &&
          it.path !== undefined &&
          hook.path?.startsWith(`${it.path}/`) === true,
      )
      .filter(({ linkId }) => !linkId);
    return (
      above &&
      `${this.nameOf(above)} on ${this.history.text(above.hook)} allows no program below it`
    );
  }

  private nameOf({ programId, linkId }: Attachment): string {
    return `${this.history.program(programId).name} (id ${programId})${linkId ? `, by link ${linkId}` : ""}`;
  }

  private hookOfCall(
    record: ChangeRecord,
    link: SeenObject | undefined,
    target: SeenObject | undefined,
  ): Hook | undefined {
    const { command, attributes, time, netns } = record;
    if (command === bpf.BPF_RAW_TRACEPOINT_OPEN)
      return (
        this.liveHook(link) ??
        (record.first.length > 0
          ? { kind: "kernel", type: "raw_tracepoint", symbol: readCString(record.first) }
          : undefined)
      );
    const { attach_type, target_ifindex } =
      command === bpf.BPF_LINK_CREATE
        ? decodeStruct(link_create_attr, attributes)
        : decodeStruct(prog_attach_attr, attributes);
    const type = nameIn(bpf.bpf_attach_type_names, attach_type);
    if (/^(xdp$|tcx_|netkit_)/.test(type))
      return hookOnDevice(type, this.history.device(time, netns, target_ifindex));
    if (type.includes("cgroup") && target?.kind === "file")
      return { kind: "cgroup", type, id: target.inode, ...this.authors.cgroup(target.inode) };
    if (target?.kind === "map" && type.startsWith("sk_"))
      return { kind: "map", type, mapId: target.id };
    return this.liveHook(link) ?? { kind: "kernel", type, symbol: "" };
  }

  private liveHook(seen: SeenObject | undefined): Hook | undefined {
    if (seen?.kind !== "link") return undefined;
    // While this holds the link, its owner's close is not the last, and has no line.
    const details = ifPossible(() => {
      using link = Link.byId(seen.id);
      return link.details();
    });
    using host = new Host();
    return details && ifPossible(() => hookOfLink(details, seen.programId, host));
  }
}
