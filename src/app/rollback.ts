import { resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { TsbpfError, unlessErrno } from "../base/errors";
import { type Warned, Warnings } from "../base/warnings";
import type { Btf } from "../btf/btf";
import { carryMask } from "../btf/value/mask";
import { type Shape, shapeOf } from "../btf/value/shape";
import { BpfMap } from "../map/map";
import { Program } from "../program/program";
import { findGlobal, withChanges } from "../spec/configure";
import { parseObject } from "../spec/object";
import type { ObjectSpec } from "../spec/types";
import { Resources } from "../sys/resources";
import { ENOENT } from "../uapi/errno";
import { type ApplyOptions, carryOut, settle } from "./apply";
import type { ApplyResult } from "./change";
import { withPresentNames } from "./links/devices";
import { isUnfinished } from "./phases";
import type { PrepareOptions } from "./prepare";
import { releaseRetired } from "./retired";
import { hasMoved, presentBytes } from "./settings";
import { variablesOf } from "./state/variables";
import { lockApplication, PHASES } from "./store/directory";
import type { PreviousRecord, Recipe } from "./store/record";
import { readObjectBytes, readRecord, Version } from "./store/version";

export type RollbackOptions = Pick<
  ApplyOptions,
  "discard" | "dryRun" | "mountTracefs" | "onPlan" | "signal" | "onWarning"
>;

/**
 * Returns the application in `directory` to its previous version, with that one's settings and
 * attachments and with the present state. A second call returns to the newer version.
 * @throws StateLossError if it would discard state that `discard` does not name.
 * @throws TsbpfError if the directory is not an application's, or has no previous version.
 * @throws VerifierError or SystemError, as `applyApp` does.
 * @kernel that of `applyApp`
 */
export async function rollbackApp(
  directory: string,
  options: RollbackOptions = {},
): Promise<ApplyResult & Warned> {
  const { all: warnings, add: onWarning } = new Warnings(options.onWarning);
  const root = resolve(directory);
  using _ = await lockApplication(root, options.dryRun ? "shared" : "exclusive", options);
  // To repeat a rollback that was stopped must not go forth again.
  const isRepeated = isUnfinished(root) && isRollingBack(root);
  const resumed = await settle(root, { ...options, onWarning });
  if (isRepeated && !options.dryRun) await releaseRetired(root, onWarning);
  if (isRepeated || (options.dryRun && resumed.length > 0))
    return { outcome: "upgraded", steps: resumed, warnings };
  using borrowed = new Resources();
  const { spec, ...words } = wayBack(root, borrowed, onWarning);
  const { discard = [], signal } = options;
  const result = await carryOut(spec, root, { ...options, ...words, discard, signal, onWarning });
  return { ...result, steps: [...resumed, ...result.steps], warnings };
}

/** The record of the change moves from phase to phase, and at last into place. */
function isRollingBack(root: string): boolean {
  const records = [...PHASES.map((it) => `${root}/${it}`), root].map(readRecord);
  return records.find(Boolean)?.upgrade.isRollback ?? false;
}

function wayBack(
  root: string,
  owner: Resources,
  warn: (text: string) => void,
): Omit<PrepareOptions, "discard" | "signal"> & { spec: ObjectSpec } {
  using old = new Version(root);
  const { previous } = old.record;
  if (!previous) throw new TsbpfError(`${root} has no previous version to return to`);
  const spec = objectOf(root, previous.object, previous.recipe);
  const { target, ...loader } = previous.recipe.loader;
  const borrow = <T extends Disposable>(what: string, open: () => T): T => {
    const found = owner.add(unlessErrno([ENOENT], open));
    if (found) return found;
    throw new TsbpfError(
      `the previous version was given ${what}, which is gone; use 'app apply' with its object`,
    );
  };
  return {
    ...loader,
    ...(target && {
      target: {
        ...target,
        program: borrow(`program ${target.program}`, () => Program.byId(target.program)),
      },
    }),
    spec,
    maps: new Map(
      previous.shared.map(({ name, id }) => [name, borrow(`map ${id}`, () => BpfMap.byId(id))]),
    ),
    attach: [],
    ...undoneSettings(old, previous, spec, warn),
    restored: withPresentNames(previous, old),
  };
}

function objectOf(
  root: string,
  name: string,
  { source, ignoreUnknownFields, changes }: Recipe,
): ObjectSpec {
  return withChanges(
    parseObject(readObjectBytes(root, source), { name, ignoreUnknownFields }),
    changes,
  );
}

/** The variables, or their members, that the upgrade has set, and that nothing has written since. */
function undoneSettings(
  old: Version,
  { overwritten = [] }: PreviousRecord,
  spec: ObjectSpec,
  warn: (text: string) => void,
): Pick<PrepareOptions, "reset" | "patched" | "earlier"> {
  const [patched, earlier] = [new Map<string, Buffer>(), new Map<string, Buffer>()];
  const reset: string[] = [];
  for (const variable of variablesOf(old)) {
    const { name } = variable;
    const it = overwritten.find((other) => other.name === name);
    if (!it) continue;
    const [present, was] = [presentBytes(old, variable), Buffer.from(it.was, "base64")];
    if (!present || hasMoved(present, it)) {
      warn(`${name} has been written since it was set, so it keeps its present value`);
      continue;
    }
    const shape = shapeOf(spec.btf as Btf, findGlobal(spec, name).type);
    const mask = Buffer.alloc(was.length, it.mask ? 0 : 0xff);
    if (it.mask) carryMask(variable.shape as Shape, Buffer.from(it.mask, "base64"), shape, mask);
    // The present value may not fit the older type.
    else if (!isDeepStrictEqual(variable.shape, shape)) reset.push(name);
    if (!mask.some(Boolean)) continue;
    earlier.set(name, was);
    patched.set(name, mask);
  }
  return { reset, patched, earlier };
}
