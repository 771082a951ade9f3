import { resolve } from "node:path";
import { definedMembers } from "../base/records";
import { pinFileName } from "../host/bpffs/pin-transaction";
import { mapTypeName } from "../map/traits";
import { bpf_prog_type_names } from "../uapi/bpf";
import { typeName } from "../uapi/names";
import { whyMisnamed } from "./links/devices";
import { asNamedNow, filterText, ownFilter } from "./links/filters";
import { misorders } from "./links/order";
import { presentAttachments } from "./links/plan";
import { isElsewhere, targetText, whyMisplaced } from "./links/targets";
import { isUnfinished } from "./phases";
import { leftBehind, retiredRoots, survivors, survivorText } from "./retired";
import { settingLines } from "./settings";
import { emptiedSlots } from "./state/slots";
import { lockApplication, NEXT, namesIn, type WaitOptions } from "./store/directory";
import type { AttachmentRecord } from "./store/record";
import { Version } from "./store/version";

/** The record of `-j app show`. A part that has left the kernel has no `id`. */
export type AppDescription = {
  readonly directory: string;
  /** The object's name, and a hash of it with its settings. Both are empty until a first install is finished. */
  readonly object: string;
  readonly fingerprint: string;
  /** The words of `set` and `resize` that are remembered. */
  readonly settings: readonly string[];
  /** The version to which a rollback returns. */
  readonly previous?: Pick<AppDescription, "object" | "fingerprint" | "settings">;
  /** Its filters of classic tc. */
  readonly filters: readonly { readonly program: string; readonly target: string }[];
  readonly programs: readonly {
    readonly name: string;
    readonly id?: number;
    readonly type: string | number;
  }[];
  readonly attachments: readonly {
    readonly name: string;
    /** The link's. */
    readonly id?: number;
    readonly program: string;
    readonly target: string;
  }[];
  readonly maps: readonly {
    readonly name: string;
    readonly id?: number;
    readonly type: string;
    readonly max_entries: number;
  }[];
  /** What is amiss, in sentences. */
  readonly problems: readonly string[];
};

/**
 * The programs, attachments and maps of the application in `directory`, and what is amiss. It waits
 * for any process that is changing the directory.
 * @throws TsbpfError if the directory is not an application's.
 * @throws SystemError if a pin cannot be read.
 * @kernel Linux 5.8
 */
export async function describeApp(
  directory: string,
  options: WaitOptions = {},
): Promise<AppDescription> {
  const root = resolve(directory);
  using _ = await lockApplication(root, "shared", options);
  using version = new Version(root);
  const attachments = presentAttachments(version);
  // Halfway through a change, the pins and the record disagree for that one reason.
  const problems = isUnfinished(root)
    ? ["a change was stopped after it had begun to switch; 'app apply' finishes it"]
    : problemsOf(version, attachments);
  const { recipe, previous } = version.record;
  return {
    directory: root,
    object: version.record.object,
    fingerprint: version.record.fingerprint,
    settings: recipe ? settingLines(recipe.changes) : [],
    ...(previous && {
      previous: {
        object: previous.object,
        fingerprint: previous.fingerprint,
        settings: settingLines(previous.recipe.changes),
      },
    }),
    filters: version.filters.map((it) => ({
      program: it.program,
      target: filterText(asNamedNow(it, version)),
    })),
    programs: version.programs.map(({ name, id, type }) =>
      definedMembers({
        name,
        id: version.program(name) && id,
        type: typeName(bpf_prog_type_names, type),
      }),
    ),
    attachments: attachments.map((it) =>
      definedMembers({
        name: it.name,
        id: version.links(it.name)[0]?.info().id,
        program: it.program,
        target: targetText(it, version),
      }),
    ),
    maps: version.maps.map(({ name, id, type, maxEntries }) => {
      const info = version.map(name)?.info();
      const max_entries = info?.max_entries ?? maxEntries;
      return definedMembers({ name, id: info && id, type: mapTypeName(type), max_entries });
    }),
    problems,
  };
}

function problemsOf(version: Version, attachments: readonly AttachmentRecord[]): string[] {
  const { root, programs, maps } = version;
  const problems: string[] = [];
  const lostPin = (kind: string, name: string): string =>
    `has lost its pin${namesIn(`${root}/${kind}`).includes(pinFileName(name)) ? " to something else" : ""}`;
  if (namesIn(root).includes(NEXT))
    problems.push("a change was stopped before it switched; 'app apply' clears it away");
  for (const { name } of programs) {
    if (!version.program(name)) problems.push(`program ${name} is gone`);
    else if (!version.isPinned("progs", name))
      problems.push(`program ${name} ${lostPin("progs", name)}`);
  }
  for (const map of maps) {
    const { name } = map;
    if (!version.map(name)) problems.push(`map ${name} is gone`);
    else if (!version.isPinned("maps", name)) problems.push(`map ${name} ${lostPin("maps", name)}`);
    for (const slot of emptiedSlots(version, map))
      problems.push(`slot ${slot.index} of ${name} is empty, and should hold ${slot.name}`);
  }
  for (const it of attachments) {
    const [link] = version.links(it.name);
    const running = link?.info().prog_id;
    const isOwn = programs.some(({ name, id }) => name === it.program && id === running);
    const why =
      whyMisplaced(link, it) ??
      whyMisnamed(link, it) ??
      (isOwn ? undefined : `it runs program ${running}, not ${it.program}`);
    if (why) problems.push(`link ${it.name} to ${targetText(it, version)}: ${why}`);
  }
  for (const it of version.filters)
    if (!isElsewhere(it) && !ownFilter(it, version))
      problems.push(`the filter of ${it.program} on ${filterText(it)} is gone`);
  problems.push(
    ...misorders(attachments, version, root, (name) => version.links(name)[0]?.info().id),
  );
  const held = retiredRoots(root).flatMap((it) => survivors(it) ?? []);
  return [...problems, ...held.map(survivorText), ...leftBehind(root)];
}
