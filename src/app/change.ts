import { TsbpfError } from "../base/errors";
import type { ObjectSpec } from "../spec/types";
import { Resources } from "../sys/resources";
import { waitForRunning } from "./grace";
import { type SwitchOptions, switchLinks } from "./links/switch";
import { type Baselines, CatchUp } from "./merge/catch-up";
import { commit, stage, unstage } from "./phases";
import { type Prepared, type PrepareOptions, prepare } from "./prepare";
import { StateLossError } from "./state/losses";
import type { AppStep } from "./steps";
import { checkSignal, NEXT, type WaitOptions } from "./store/directory";
import { Version } from "./store/version";

export type ApplyResult = {
  /** `adjusted`: the object is the same, and pins or attachments changed. */
  readonly outcome: "installed" | "upgraded" | "adjusted" | "unchanged";
  readonly steps: readonly AppStep[];
};

export interface ChangeOptions extends PrepareOptions {
  readonly mountTracefs?: boolean | undefined;
  readonly dryRun?: boolean | undefined;
  onPlan?(steps: readonly AppStep[]): void;
}

/** Everything up to the commit. If it throws, the old version runs. */
export async function change(
  spec: ObjectSpec,
  root: string,
  options: ChangeOptions,
  baselines: Baselines,
): Promise<ApplyResult & { hasDisplaced: boolean }> {
  using old = new Version(root);
  using owner = new Resources();
  const prepared = await prepare(spec, old, options, owner);
  const { record, transfer, steps } = prepared;
  const hasDisplaced = record.upgrade.displaced.length > 0;
  if (!transfer && steps.length === 0) return { outcome: "unchanged", steps, hasDisplaced };
  options.onPlan?.(steps);
  if (!options.dryRun) await switchOver(old, prepared, options, baselines);
  const isSame = record.fingerprint === old.record.fingerprint;
  return {
    outcome: old.exists ? (isSame ? "adjusted" : "upgraded") : "installed",
    steps,
    hasDisplaced,
  };
}

async function switchOver(
  old: Version,
  prepared: Prepared,
  options: SwitchOptions & WaitOptions,
  baselines: Baselines,
): Promise<void> {
  const { root } = old;
  const undo: (() => void)[] = [];
  using owner = new Resources();
  let catchUp: CatchUp | undefined;
  try {
    stage(root, prepared);
    const staged = owner.add(new Version(`${root}/${NEXT}`));
    catchUp = new CatchUp(old, staged, baselines);
    await checkSignal(options.signal);
    switchLinks(staged, old, { ...options, onChange: (step) => undo.unshift(step) });
    await checkSignal(options.signal);
    if (catchUp.pairs.length > 0) {
      await waitForRunning(old.programs);
      // What the old version wrote last may not fit, and until the commit there is a way back.
      const losses = await catchUp.pass();
      if (losses.length > 0) throw new StateLossError(losses);
    }
    commit(root);
  } catch (error) {
    try {
      for (const step of undo) step();
      if (undo.length > 0) {
        await waitForRunning(prepared.next.programs);
        await catchUp?.goBack();
      }
      unstage(root);
      options.onWarning?.(
        old.exists
          ? "the plan was not carried out, and the old version runs"
          : "nothing was installed",
      );
    } catch (second) {
      if (!(second instanceof TsbpfError)) throw second;
      options.onWarning?.(
        `the change could not be undone in full (${second.message}); run 'app apply' again`,
      );
    }
    throw error;
  }
}
