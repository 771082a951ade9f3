import { resolve } from "node:path";
import { unlessErrno } from "../base/errors";
import { type Warned, Warnings } from "../base/warnings";
import { pinFileName } from "../host/bpffs/pin-transaction";
import { identifyPin } from "../host/bpffs/pins";
import { Link } from "../link/link";
import { ENOENT } from "../uapi/errno";
import { waitForRunning } from "./grace";
import { checkHolders, requireGone } from "./holders";
import { detachStep, filterText, removeFilter, requireReachable } from "./links/filters";
import { detachIfPossible } from "./links/switch";
import { targetText } from "./links/targets";
import { retiredRoots } from "./retired";
import { type AppStep, planned } from "./steps";
import {
  checkSignal,
  KINDS,
  lockApplication,
  namesIn,
  OBJECTS,
  PHASES,
  RECORD,
  RETIRED,
  refuseDirectory,
  removeIfEmpty,
  removeTree,
  type WaitOptions,
} from "./store/directory";
import { readRecord, Version } from "./store/version";

export interface RemoveOptions extends WaitOptions {
  /** Gives the plan, and changes nothing. */
  readonly dryRun?: boolean | undefined;
  /** Hears the steps before they are carried out. If it throws, they are not. */
  onPlan?(steps: readonly AppStep[]): void;
}

/**
 * Detaches the application in `directory`, then unpins it and removes the directory. Gives the steps.
 * A removal that was stopped can be repeated.
 * @throws TsbpfError if the directory is not an application's, has another directory among its pins, or
 * a program that stays in use would lose its tail calls.
 * @throws SystemError if the kernel refuses a step.
 * @kernel Linux 5.9
 */
export async function removeApp(
  directory: string,
  options: RemoveOptions = {},
): Promise<AppStep[] & Warned> {
  const { all: warnings, add: warn } = new Warnings(options.onWarning);
  const root = resolve(directory);
  using _ = await lockApplication(root, "exclusive", options);
  // The versions of a change that was stopped are in here too.
  const roots = [root, ...PHASES.map((phase) => `${root}/${phase}`)];
  for (const path of KINDS.map((kind) => `${root}/${kind}`))
    for (const name of namesIn(path)) refuseDirectory(`${path}/${name}`);
  const own = ownPins(root, roots);
  const steps = Object.assign(plan(roots, own), { warnings });
  const callers = checkHolders([...roots, ...retiredRoots(root)], warn);
  options.onPlan?.(steps);
  if (options.dryRun) return steps;
  await checkSignal(options.signal);

  const unpin = (kind: string): void => {
    for (const it of roots) {
      for (const name of own(it, kind)) removeTree(`${it}/${kind}/${name}`);
      removeIfEmpty(`${it}/${kind}`);
    }
  };
  for (const it of roots) {
    using version = new Version(it);
    for (const pin of own(it, "links")) detachIfPossible(version.link(pin));
    for (const filter of version.filters) removeFilter(filter, version);
  }
  unpin("links");
  unpin("progs");
  await waitForRunning([]);
  await requireGone(callers, root);
  unpin("maps");
  // The record goes last, so that the directory is known for an application's until it is empty.
  for (const name of [RETIRED, OBJECTS, ...PHASES, RECORD]) removeTree(`${root}/${name}`);
  const others = namesIn(root).flatMap((name) =>
    KINDS.some((kind) => kind === name)
      ? namesIn(`${root}/${name}`).map((it) => `${name}/${it}`)
      : name,
  );
  if (others.length === 0) removeIfEmpty(root);
  else warn(`${root} stays, since it also holds ${others.join(", ")}`);
  return steps;
}

type OwnPins = (root: string, kind: string) => string[];

/** Lists the pins that a version made, and the links that run one of its programs. */
function ownPins(directory: string, roots: readonly string[]): OwnPins {
  const records = roots.flatMap((it) => readRecord(it) ?? []);
  const isOwn = (kind: string, file: string): boolean => {
    const path = `${directory}/${kind}/${file}`;
    // A name that is not UTF-8 is not found by its text, and is never the application's.
    const pin = unlessErrno([ENOENT], () => identifyPin(path));
    if (kind !== "links")
      return records
        .flatMap((it): readonly { name: string; id: number }[] =>
          kind === "maps" ? it.maps : it.programs,
        )
        .some(({ name, id }) => pinFileName(name) === file && id === pin?.id);
    if (pin?.kind !== "link") return false;
    using link = Link.pinned(path);
    return records.some(
      ({ programs, attachments }) =>
        programs.some(({ id }) => id === link.info().prog_id) ||
        attachments.some(({ name }) => name === file.replace(/\+\d+$/, "")),
    );
  };
  return (root, kind) =>
    namesIn(`${root}/${kind}`).filter((file) => root !== directory || isOwn(kind, file));
}

function plan(roots: readonly string[], own: OwnPins): AppStep[] {
  const links = new Map<string, AppStep>();
  for (const root of roots) {
    using version = new Version(root);
    requireReachable(version);
    for (const it of version.filters) links.set(filterText(it), detachStep(it, version));
    for (const name of own(root, "links").filter((pin) => !pin.includes("+"))) {
      const known = version.record.attachments.find((it) => it.name === name);
      links.set(name, {
        ...planned("detach", "link", name),
        target: known && targetText(known, version),
      });
    }
  }
  const pins = (kind: string): string[] => [...new Set(roots.flatMap((root) => own(root, kind)))];
  return [
    ...links.values(),
    ...pins("progs").map((name) => planned("remove", "program", name)),
    ...pins("maps").map((name) => planned("remove", "map", name)),
  ];
}
