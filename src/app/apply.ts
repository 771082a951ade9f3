import { existsSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { ifPossible, TsbpfError } from "../base/errors";
import { type Warned, Warnings } from "../base/warnings";
import { isBpffs } from "../host/bpffs/pin-transaction";
import type { BpfMap } from "../map/map";
import type { AnyBindings, Bindings } from "../object/bindings";
import type { BpfObject, LoadOptions } from "../object/object";
import { findGlobal } from "../spec/configure";
import type { ValueChange } from "../spec/origin";
import type { ObjectSpec } from "../spec/types";
import { Resources } from "../sys/resources";
import { type ApplyResult, type ChangeOptions, change } from "./change";
import type { AppAttachment } from "./links/plan";
import { finish, isUnfinished, resume, unstage } from "./phases";
import { leftBehind, releaseRetired } from "./retired";
import { partlySet, withRemembered } from "./settings";
import { type AppStep, planned } from "./steps";
import {
  isApplication,
  lock,
  makeDirectory,
  NEXT,
  namesIn,
  removeIfEmpty,
  type WaitOptions,
} from "./store/directory";
import { Version } from "./store/version";

export interface ApplyOptions<B extends Bindings = AnyBindings>
  extends Omit<LoadOptions<B>, "pinRoot" | "transaction">,
    WaitOptions {
  /** The whole list of attachments, beside those that sections name. Without any, the present ones stay. */
  readonly attach?: readonly AppAttachment[] | undefined;
  /** The maps, members and variables whose state may be lost. */
  readonly discard?: readonly string[] | undefined;
  /** Variables that take the object's starting value, as those in `globals` do. */
  readonly reset?: readonly string[] | undefined;
  /** Variables and maps whose remembered `globals` and `resize` are forgotten, so that they return to the object's. */
  readonly unset?: readonly string[] | undefined;
  /** Loads, verifies and plans, and changes nothing. */
  readonly dryRun?: boolean | undefined;
  /** Mounts tracefs if attaching needs it and it is missing. */
  readonly mountTracefs?: boolean | undefined;
  /** Hears the steps before they are carried out. If it throws, they are not. */
  onPlan?(steps: readonly AppStep[]): void;
}

const RESUMED = planned("finish", "upgrade", "", [
  "an earlier run was stopped after it had begun to switch",
]);

/**
 * Makes `object` the application that runs from `directory`, in a bpffs: installs it, upgrades the
 * one that is there and keeps its state, or mends what is missing. It waits for any other process
 * that is changing the directory. If it throws, the old version runs, unless the error says otherwise.
 * @throws StateLossError if the upgrade would discard state that `discard` does not name.
 * @throws VerifierError, LoadError or RelocationError, as `BpfObject.load` does.
 * @throws SystemError if the kernel refuses an attachment or a pin.
 * @throws TsbpfError if the directory holds something else, or a target does not exist.
 * @kernel Linux 5.9, and later for some targets: see docs/reference/links.md
 */
export async function applyApp<B extends Bindings = AnyBindings>(
  object: BpfObject<B>,
  directory: string,
  options: ApplyOptions<B> = {},
): Promise<ApplyResult & Warned> {
  const { all: warnings, add: onWarning } = new Warnings(options.onWarning);
  return { ...(await apply(object, directory, { ...options, onWarning })), warnings };
}

async function apply<B extends Bindings>(
  object: BpfObject<B>,
  directory: string,
  options: ApplyOptions<B>,
): Promise<ApplyResult> {
  const { spec: configured } = object.configure(options);
  const root = resolve(directory);
  using claim = new Resources();
  await claimDirectory(root, options, claim);
  const { attach = [], discard = [], unset = [], reset: named = [], signal, dryRun } = options;
  for (const name of named) findGlobal(configured, name);
  const resumed = await settle(root, options);
  if (dryRun && resumed.length > 0) return { outcome: "upgraded", steps: resumed };
  const { spec, forgotten } = remembering(configured, root, { unset, discard });
  const given = Object.entries(options.maps ?? {}).filter(
    (it): it is [string, BpfMap] => it[1] !== undefined,
  );
  const words = [...configured.origin.changes.set, ...forgotten];
  const patched = partlySet(spec, words);
  for (const name of named) patched.delete(name);
  const reset = [...new Set([...named, ...words.map(({ name }) => name)])].filter(
    (name) => !patched.has(name),
  );
  const settings = {
    ...options,
    maps: new Map(given),
    attach,
    discard,
    reset,
    patched,
    named,
    signal,
  };
  const { outcome, steps } = await carryOut(spec, root, settings);
  return {
    outcome: resumed.length > 0 && outcome === "unchanged" ? "upgraded" : outcome,
    steps: [...resumed, ...steps],
  };
}

function remembering(
  spec: ObjectSpec,
  root: string,
  words: Record<"unset" | "discard", readonly string[]>,
): { spec: ObjectSpec; forgotten: ValueChange[] } {
  using old = new Version(root);
  const known = old.record.recipe?.changes.set ?? [];
  const forgotten = known.filter(({ name }) => words.unset.includes(name));
  return { spec: withRemembered(spec, old, words), forgotten };
}

/** Finishes or clears away what an earlier run has left. Gives the step for that, if it was finished or would be. */
export async function settle(
  root: string,
  options: Pick<ApplyOptions, "dryRun" | "onPlan" | "onWarning" | "mountTracefs">,
): Promise<AppStep[]> {
  const { dryRun, onPlan, onWarning = () => {} } = options;
  if (!isUnfinished(root)) {
    if (!dryRun && namesIn(root).includes(NEXT)) unstage(root);
    return [];
  }
  onPlan?.([RESUMED]);
  if (!dryRun) await resume(root, options, onWarning);
  return [RESUMED];
}

/** The whole change to another version, in a directory that is locked and settled. */
export async function carryOut(
  spec: ObjectSpec,
  root: string,
  options: ChangeOptions,
): Promise<ApplyResult> {
  const { onWarning: warn = () => {} } = options;
  const baselines = new Map();
  const { hasDisplaced, ...result } = await change(spec, root, options, baselines);
  if (options.dryRun) return result;
  if (result.outcome !== "unchanged") await afterCommit(root, () => finish(root, warn, baselines));
  // The old netfilter links have gone, so the new ones can have their priorities.
  if (hasDisplaced) {
    await afterCommit(root, async () => {
      if (isUnfinished(root)) await resume(root, options, warn);
      await change(spec, root, { ...options, signal: undefined, onPlan() {} }, new Map());
      await finish(root, warn);
    });
  }
  await afterCommit(root, () => releaseRetired(root, warn));
  for (const text of ifPossible(() => leftBehind(root)) ?? []) warn(text);
  return result;
}

/** Locks the directory, which it makes if need be. `claim` unlocks it, and removes a new one that stayed empty. */
async function claimDirectory(
  root: string,
  options: WaitOptions & Pick<ApplyOptions, "dryRun">,
  claim: Resources,
): Promise<void> {
  if (basename(root).includes(".") && isBpffs(dirname(root)))
    throw new TsbpfError(`${root} has a dot in its name, which a BPF file system does not allow`);
  if (!isBpffs(root) && (existsSync(root) || !isBpffs(dirname(root)))) {
    const why = existsSync(dirname(root))
      ? "is not in a BPF file system"
      : "has no parent directory";
    throw new TsbpfError(`${root} ${why}`);
  }
  // Whoever had the lock may have removed the directory.
  for (let held: Disposable | undefined; !held; ) {
    const isNew = !options.dryRun && makeDirectory(root);
    using made = new Resources();
    if (isNew) made.defer(() => ifPossible(() => removeIfEmpty(root)));
    held = claim.add(await lock(root, options.dryRun ? "shared" : "exclusive", options));
    claim.add(made.move());
    if (options.dryRun) break;
  }
  const names = namesIn(root);
  if (names.length > 0 && !isApplication(names))
    throw new TsbpfError(`${root} is not an application's directory, and is not empty`);
}

/** There is no way back now, and each of these steps can be repeated, so one that fails gets a second try. */
async function afterCommit(root: string, step: () => Promise<void>): Promise<void> {
  for (const isLast of [false, true]) {
    try {
      return await step();
    } catch (cause) {
      if (!(cause instanceof TsbpfError)) throw cause;
      if (!isLast) continue;
      throw new TsbpfError(
        `the new version runs, but ${root} is not tidy yet (${cause.message}); run 'app apply' again`,
        { cause },
      );
    }
  }
}
