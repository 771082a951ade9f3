import { asOperation, SystemError, TsbpfError, unlessErrno } from "../../base/errors";
import { attach, NO_PERF_LINKS } from "../../link/attach";
import type { AttachOptions } from "../../link/attach-context";
import { isDetached } from "../../link/hook/of-link";
import type { Link } from "../../link/link";
import type { Program } from "../../program/program";
import { Resources } from "../../sys/resources";
import { bpf_attach_type_names } from "../../uapi/bpf";
import { EINVAL, EOPNOTSUPP } from "../../uapi/errno";
import { namesIn, pinAt, removeTree } from "../store/directory";
import type { AttachmentRecord, FilterRecord, StoredTarget } from "../store/record";
import type { Version } from "../store/version";
import { filterText, ownFilter, switchFilter } from "./filters";
import { chains, neighbourOf } from "./order";
import { attachFailure } from "./plan";
import { openTarget, whyUnreachable } from "./targets";

export interface SwitchOptions extends Pick<AttachOptions, "host" | "mountTracefs"> {
  /** Hears how to take back each change that was made. */
  onChange?(undo: () => void): void;
  /** Hears of an attachment that fails, and lets the others go on. Without it, the error is thrown. */
  onFailure?(error: TsbpfError): void;
}

/** Makes each attachment of a staged version run its program. It goes on from wherever an earlier call stopped. */
export function switchLinks(next: Version, old: Version, options: SwitchOptions): void {
  const { attachments } = next.record;
  // New links come first, since they are the likelier to be refused.
  const fresh = attachments.filter(({ name }) => next.links(name).length === 0);
  const ordered = chains(attachments, next);
  const made = new Map<string, number | undefined>();
  const idOf = (name: string): number | undefined =>
    made.get(name) ?? next.links(name)[0]?.info().id;
  const link = (it: AttachmentRecord): void => {
    const chain = ordered.find((all) => all.includes(it));
    const neighbour = chain && neighbourOf(it, chain, idOf);
    made.set(it.name, attachAnew(it, next, { ...options, neighbour }));
  };
  const filter = (it: FilterRecord): void => {
    const undo = attempt(`can't attach ${it.program} to ${filterText(it)}`, () =>
      switchFilter(it, next, old),
    );
    if (undo) options.onChange?.(undo);
  };
  for (const it of new Set([...fresh, ...next.filters, ...attachments])) {
    try {
      if ("ifindex" in it) filter(it);
      else if (fresh.includes(it)) link(it);
      else update(it, next, old, options);
    } catch (error) {
      if (!options.onFailure || !(error instanceof TsbpfError)) throw error;
      options.onFailure(error);
    }
  }
}

/** Whether any of a staged version's programs is attached. */
export function hasSwitched(next: Version): boolean {
  if (next.filters.some((it) => ownFilter(it, next))) return true;
  return next.record.attachments.some(({ name, program }) => {
    const [link] = next.links(name);
    const id = next.programs.find((it) => it.name === program)?.id;
    return link !== undefined && link.info().prog_id === id && !isDetached(link.details());
  });
}

/** The pin without a number comes last, so that it stands for the whole attachment. */
export function pinLinks(links: readonly Link[], root: string, name: string): void {
  if (links.length === 0) throw new TsbpfError(NO_PERF_LINKS);
  for (const [index, link] of [...links.entries()].reverse())
    pinAt(link, `${root}/links/${name}${index > 0 ? `+${index}` : ""}`);
}

/** A link that cannot be detached ends with its last pin. */
export function detachIfPossible(link: Link): void {
  // EINVAL is from a kernel before 5.9.
  unlessErrno([EOPNOTSUPP, EINVAL], () => link.detach());
}

/** Gives the id of its first link. */
function attachAnew(
  attachment: AttachmentRecord,
  next: Version,
  options: SwitchOptions & Pick<AttachOptions, "neighbour">,
): number | undefined {
  const { name, program } = attachment;
  for (const pin of next.pinsOf(name)) removeTree(`${next.root}/links/${pin}`);
  const failure = attachFailure(attachment, next);
  const why = whyUnreachable(attachment);
  if (why) throw new TsbpfError(`${failure}: ${why}`);
  using owner = new Resources();
  let target = openTarget(attachment.target as StoredTarget, next, owner);
  if (target.kind === "netfilter" && next.record.upgrade.displaced.includes(name))
    target = { ...target, priority: target.priority + 1 };
  const attachType =
    bpf_attach_type_names[next.programs.find((it) => it.name === program)?.attachType ?? -1];
  const { links } = owner.add(
    attempt(failure, () => attach(programOf(attachment, next), target, { ...options, attachType })),
  );
  options.onChange?.(() => {
    for (const pin of namesIn(`${next.root}/links`)) {
      if (pin !== name && !pin.startsWith(`${name}+`)) continue;
      detachIfPossible(next.link(pin));
      removeTree(`${next.root}/links/${pin}`);
    }
  });
  pinLinks(links, next.root, name);
  return links[0]?.info().id;
}

function update(
  attachment: AttachmentRecord,
  next: Version,
  old: Version,
  options: SwitchOptions,
): void {
  const program = programOf(attachment, next);
  for (const link of next.links(attachment.name)) {
    const { prog_id } = link.info();
    if (prog_id === program.info().id) continue;
    const previous = old.programById(prog_id);
    attempt(`can't update the link ${attachment.name}`, () => link.update(program));
    options.onChange?.(() => link.update(previous));
  }
}

function programOf({ program }: AttachmentRecord, version: Version): Program {
  const found = version.program(program);
  if (found) return found;
  throw new TsbpfError(`the program ${program} is gone from ${version.root}`);
}

/** Says what was attempted, in place of a system call's name or before any other message. */
function attempt<T>(what: string, action: () => T): T {
  try {
    return asOperation(what, action);
  } catch (error) {
    if (error instanceof SystemError || !(error instanceof TsbpfError)) throw error;
    throw new TsbpfError(`${what}: ${error.message}`, { cause: error });
  }
}
