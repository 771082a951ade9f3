import { resolve } from "node:path";
import { type Warned, Warnings } from "../base/warnings";
import { waitForRunningPrograms } from "./grace";
import { checkHolders, requireGone } from "./holders";
import { detachIfPossible } from "./links/switch";
import { targetText } from "./links/targets";
import { retiredRoots } from "./retired";
import { type AppStep, planned } from "./steps";
import {
  checkSignal,
  KINDS,
  lockApplication,
  namesIn,
  PHASES,
  RECORD,
  RETIRED,
  refuseDirectory,
  removeIfEmpty,
  removeTree,
  type WaitOptions,
} from "./store/directory";
import { Version } from "./store/version";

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
  const steps = Object.assign(plan(roots), { warnings });
  const callers = checkHolders([...roots, ...retiredRoots(root)], warn);
  options.onPlan?.(steps);
  if (options.dryRun) return steps;
  await checkSignal(options.signal);

  for (const it of roots) {
    using version = new Version(it);
    for (const pin of version.linkPins) detachIfPossible(version.link(pin));
    removeTree(`${it}/links`);
  }
  for (const it of roots) removeTree(`${it}/progs`);
  waitForRunningPrograms();
  await requireGone(callers, root);
  // The record goes last, so that the directory is known for an application's until it is empty.
  for (const name of [...KINDS, RETIRED, ...PHASES, RECORD]) removeTree(`${root}/${name}`);
  const others = namesIn(root);
  if (others.length === 0) removeIfEmpty(root);
  else options.onWarning?.(`${root} stays, since it also holds ${others.join(", ")}`);
  return steps;
}

function plan(roots: readonly string[]): AppStep[] {
  const links = new Map<string, AppStep>();
  for (const root of roots) {
    using version = new Version(root);
    for (const name of version.linkPins.filter((pin) => !pin.includes("+"))) {
      const known = version.record.attachments.find((it) => it.name === name);
      links.set(name, {
        ...planned("detach", "link", name),
        target: known && targetText(known, version),
      });
    }
  }
  const pins = (kind: string): string[] => [
    ...new Set(roots.flatMap((root) => namesIn(`${root}/${kind}`))),
  ];
  return [
    ...links.values(),
    ...pins("progs").map((name) => planned("remove", "program", name)),
    ...pins("maps").map((name) => planned("remove", "map", name)),
  ];
}
