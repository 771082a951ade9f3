import { TsbpfError, within } from "../../base/errors";
import { groupBy } from "../../base/records";
import { pinFileName } from "../../host/bpffs/pin-transaction";
import { Host } from "../../host/host";
import { requireFit } from "../../link/attach";
import type { Link } from "../../link/link";
import { sectionTarget } from "../../link/section";
import { UPDATABLE, whyNotUpdatable } from "../../link/update";
import type { Program } from "../../program/program";
import { Resources } from "../../sys/resources";
import {
  BPF_PROG_TYPE_EXT,
  BPF_PROG_TYPE_XDP,
  bpf_link_type_names,
  bpf_prog_type_names,
} from "../../uapi/bpf";
import { isProgramArray } from "../state/slots";
import { type AppStep, planned } from "../steps";
import type { AttachmentRecord, StoredTarget } from "../store/record";
import type { Parts, Version } from "../store/version";
import { otherXdpMode, withPresentDevice, xdpModeOf } from "./devices";
import type { FilterTarget } from "./filters";
import { chains, misorders } from "./order";
import {
  type AppTarget,
  netnsOf,
  openTarget,
  placeOf,
  storeTarget,
  targetText,
  whyMisplaced,
  whyUnreachable,
} from "./targets";

/** One program of the object, and a place to attach it. */
export interface AppAttachment {
  readonly program: string;
  readonly target: AppTarget | FilterTarget;
}

type LinkRequest = AppAttachment & { readonly target: AppTarget };

type Wanted = Omit<AttachmentRecord, "name">;

export interface LinkPlan {
  readonly attachments: AttachmentRecord[];
  /** The running version's links that go on, by their names in the new one. */
  readonly carried: Map<string, Link[]>;
  readonly dropped: string[];
  readonly displaced: string[];
  readonly steps: AppStep[];
  readonly warnings: string[];
}

/** Those of the record, and the links in `links` that run one of its programs and were pinned by hand. */
export function presentAttachments(version: Version): AttachmentRecord[] {
  const { attachments } = version.record;
  const known = new Set(attachments.flatMap(({ name }) => version.pinsOf(name)));
  const byHand = version.linkPins.flatMap((name) => {
    const id = known.has(name) ? undefined : version.link(name).info().prog_id;
    const program = version.programs.find((it) => it.id === id)?.name;
    return program === undefined ? [] : { name, program };
  });
  return [...attachments, ...byHand];
}

/** Matches what is wanted with what is there. Throws if a link can be neither kept nor made. */
export function planLinks(
  old: Version,
  next: Parts,
  requests: readonly AppAttachment[],
  restored?: readonly AttachmentRecord[],
): LinkPlan {
  const recorded = presentAttachments(old);
  const present = recorded.map((it) =>
    withPresentDevice(old.links(it.name)[0], it, requests.length > 0),
  );
  const ofLinks = requests.filter((it): it is LinkRequest => it.target.kind !== "tc");
  // In a rollback, the links that were pinned by hand stay.
  const known = restored
    ? [...restored.filter(({ target }) => target), ...present.filter(({ target }) => !target)]
    : present;
  const named = requests.length > 0 ? requested(ofLinks, old, next) : staying(known, old, next);
  const wanted = [...named, ...bySection(next, named)];
  const previous = match(present, old, wanted, next);
  const plan: LinkPlan = {
    attachments: [],
    carried: new Map(),
    dropped: [],
    displaced: [],
    steps: [],
    warnings: [],
  };

  const taken = new Set(old.linkPins.filter((pin) => !present.some(({ name }) => name === pin)));
  const inherited = wanted.map((it, index) => {
    const before = previous[index];
    return before && (before.program === it.program || !before.target) ? before.name : undefined;
  });
  for (const name of inherited) if (name) taken.add(name);
  for (const [index, it] of wanted.entries())
    plan.attachments.push({ ...it, name: inherited[index] ?? freeName(it.program, taken) });
  const recordOf = (it: AttachmentRecord): AttachmentRecord | undefined =>
    recorded.find(({ name }) => name === previous[plan.attachments.indexOf(it)]?.name);
  const reordered = reorderedLinks(chains(recorded, old), chains(plan.attachments, next), recordOf);
  for (const [index, attachment] of plan.attachments.entries()) {
    let step = planLink(plan, attachment, next, previous[index], old);
    const before = plan.carried.has(attachment.name) && recordOf(attachment);
    // The record is written only if the plan has a step.
    if (before && deviceWords(before) !== deviceWords(attachment)) {
      const words = `${targetText(before, old)}${before.target?.prepend ? " prepend" : ""}`;
      step = planned("update", "link", step.name, [
        `it stays in place, and was recorded as ${words}`,
      ]);
    } else if (before && reordered.includes(attachment))
      step = planned("update", "link", step.name, [
        "it stays in place, and its new rank is recorded",
      ]);
    plan.steps.push({ ...step, target: targetText(attachment, next) });
  }
  const idOf = (name: string): number | undefined => plan.carried.get(name)?.[0]?.info().id;
  plan.warnings.push(...misorders(plan.attachments, next, old.root, idOf));
  for (const it of present) {
    const successor = plan.attachments[previous.indexOf(it)];
    if (successor?.name !== it.name || !plan.carried.has(it.name)) plan.dropped.push(it.name);
    if (!successor)
      plan.steps.push({ ...planned("detach", "link", it.name), target: targetText(it, old) });
  }
  return plan;
}

/** What can differ between two attachments to one hook of one device. */
function deviceWords({ target, netns }: AttachmentRecord): string {
  return target?.kind === "dev"
    ? [target.name, netns, xdpModeOf(target), target.prepend].join()
    : "";
}

/** The attachments whose words give them another rank among the links that go on. */
function reorderedLinks(
  before: readonly AttachmentRecord[][],
  now: readonly AttachmentRecord[][],
  recordOf: (it: AttachmentRecord) => AttachmentRecord | undefined,
): AttachmentRecord[] {
  return now.flatMap((chain) => {
    const ranked = before.flat().flatMap((old) => chain.find((it) => recordOf(it) === old) ?? []);
    return chain.filter((it) => ranked.includes(it)).filter((it, rank) => it !== ranked[rank]);
  });
}

function requested(requests: readonly LinkRequest[], old: Version, next: Parts): Wanted[] {
  const byPlace = new Map<string, Wanted>();
  for (const { program, target: given } of requests) {
    const loaded = next.programs.find(({ name }) => name === program);
    if (!loaded) {
      const names = next.programs.map(({ name }) => name).join(", ") || "none";
      throw new TsbpfError(`the object has no program '${program}' to attach; it has ${names}`);
    }
    const target = storeTarget(given, old);
    const wanted = { name: "", program, target, netns: netnsOf(target) };
    // A link that goes on would let these words into the record, and no new link could follow them.
    if (target.prepend && loaded.type === BPF_PROG_TYPE_XDP)
      throw new TsbpfError(
        `${attachFailure(wanted, next)}: XDP has one program per device, so it takes no prepend`,
      );
    byPlace.set(`${program} ${xdpModeOf(target)} ${placeOf(wanted, next)}`, wanted);
  }
  return [...byPlace.values()];
}

function staying(present: readonly AttachmentRecord[], old: Version, next: Parts): Wanted[] {
  return present.filter((it) => {
    if (it.bySection || (!it.target && whyMisplaced(old.links(it.name)[0], it))) return false;
    if (next.programs.some(({ name }) => name === it.program)) return true;
    throw new TsbpfError(
      `the new object has no program '${it.program}', which is attached to ${targetText(it, old)}; list the attachments with 'attach'`,
    );
  });
}

/** A program that the object puts into a program array is there to be tail-called. */
function bySection({ programs, maps }: Parts, named: readonly Wanted[]): Wanted[] {
  const called = maps.filter(isProgramArray).flatMap(({ slots }) => slots.map(({ name }) => name));
  const taken = new Set([...called, ...named.map(({ program }) => program)]);
  return programs.flatMap(({ name, section }) => {
    const target = taken.has(name) ? undefined : sectionTarget(section);
    return target
      ? { program: name, target: storeTarget(target, { maps, btf: undefined }), bySection: true }
      : [];
  });
}

/** For each wanted attachment, the present one in its place: of the same program if there is one. */
function match(
  present: readonly AttachmentRecord[],
  old: Parts,
  wanted: readonly Wanted[],
  next: Parts,
): (AttachmentRecord | undefined)[] {
  const free = groupBy(present, (it) => placeOf(it, old));
  const take = (it: Wanted, isAny: boolean): AttachmentRecord | undefined => {
    const there = free.get(placeOf({ name: "", ...it }, next)) ?? [];
    const index = there.findIndex(({ program }) => isAny || program === it.program);
    return index < 0 ? undefined : there.splice(index, 1)[0];
  };
  return wanted
    .map((it) => take(it, false))
    .map((found, index) => found ?? take(wanted[index] as Wanted, true));
}

function freeName(program: string, taken: Set<string>): string {
  const base = pinFileName(program);
  let name = base;
  for (let number = 2; taken.has(name); number++) name = `${base}-${number}`;
  taken.add(name);
  return name;
}

function planLink(
  plan: LinkPlan,
  attachment: AttachmentRecord,
  next: Parts,
  before: AttachmentRecord | undefined,
  old: Version,
): AppStep {
  const { name } = attachment;
  const program = next.program(attachment.program) as Program;
  const links = before ? old.links(before.name) : [];
  const misplaced = before && whyMisplaced(links[0], before);
  const link = misplaced ? undefined : links[0]?.info();
  const kind = bpf_link_type_names[link?.type ?? 0] ?? "";
  const isCurrent = link?.prog_id === program.info().id;
  const mode = kind === "xdp" && otherXdpMode(links[0] as Link, attachment);
  if (mode)
    throw new TsbpfError(
      `${attachFailure(attachment, next)}: the application's own link is there as ${mode}, and the kernel neither changes a link's mode nor takes both; run 'tsbpf link detach pinned ${old.root}/links/${before?.name}' first, which leaves the device without a program until 'app apply'`,
    );
  const isUpdatable = UPDATABLE.includes(kind);
  using host = new Host();
  const unfit =
    isUpdatable && !isCurrent
      ? whyNotUpdatable((links[0] as Link).fd, program, host, old.programById(link?.prog_id ?? 0))
      : undefined;
  // Only these hooks take a second link beside the first.
  if (unfit && kind !== "cgroup" && kind !== "iter")
    throw new TsbpfError(`${attachFailure(attachment, next)}: ${unfit}`);
  if (isCurrent || (isUpdatable && !unfit)) {
    plan.carried.set(name, links);
    return planned(isCurrent ? "keep" : "update", "link", name);
  }

  within(attachFailure(attachment, next), () => {
    const isReplaced = link && program.info().type === BPF_PROG_TYPE_EXT;
    const why = isReplaced
      ? "the kernel neither updates an extension's link nor takes a second one; remove the link's pin first"
      : whyUnreachable(attachment);
    if (why) throw new TsbpfError(why);
    using owner = new Resources();
    const type = bpf_prog_type_names[program.info().type] ?? "";
    requireFit({ program, type }, openTarget(attachment.target as StoredTarget, next, owner).kind);
  });
  if (!link) return planned("attach", "link", name, misplaced ? [misplaced] : []);
  const details = [
    `${unfit ?? `the kernel cannot update ${kind} links`}, so the new one is attached before the old goes, and both run for a moment`,
  ];
  if (kind === "netfilter") {
    plan.displaced.push(name);
    details.push("until then the new one has the next priority");
  }
  return planned("replace", "link", name, details);
}

export function attachFailure(attachment: AttachmentRecord, version: Parts): string {
  return `can't attach ${attachment.program} to ${targetText(attachment, version)}`;
}
