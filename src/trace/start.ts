// Loads and attaches what this kernel can run of an object.

import type { TsbpfError } from "../base/errors";
import { FormatError } from "../base/errors";
import type { AttachOptions } from "../link/attach-context";
import { VerifierError } from "../object/errors";
import type { Instance } from "../object/object";
import { BpfObject, type LoadOptions } from "../object/object";
import { MissingTargetError } from "../relocate/target";
import { withLossCounting } from "../spec/loss-counting";
import type { ProgramSpec } from "../spec/types";
import type { Resources } from "../sys/resources";
import { attachPlacement, lacksTarget, type Placement, preferredTo } from "./targets";

type StartOptions = LoadOptions & AttachOptions & { onWarning(text: string): void };

/** Leaves out the programs whose sections name a function or a tracepoint that the kernel's BTF lacks. */
export function loadForTrace(
  object: BpfObject,
  chosen: readonly ProgramSpec[],
  placements: readonly Placement[],
  hasBuffers: boolean,
  options: StartOptions,
): { instance: Instance; programs: readonly ProgramSpec[]; isCounting: boolean } {
  const missing: MissingTargetError[] = [];
  // Each try gives the object's own warnings again.
  const said = new Set<string>();
  const onWarning = (text: string): void => {
    if (said.size < said.add(text).size) options.onWarning(text);
  };
  for (;;) {
    const programs = chosen.filter(({ name }) => !missing.some(({ program }) => program === name));
    const only = programs.map(({ name }) => name);
    if (missing[0] && !placements.some(({ program }) => only.includes(program))) throw missing[0];
    try {
      const loaded = loadCounting(object, hasBuffers, { ...options, only, onWarning });
      for (const { message } of missing) onWarning(`${message}, so it is left out`);
      return { ...loaded, programs };
    } catch (error) {
      if (!(error instanceof MissingTargetError) || !only.includes(error.program)) throw error;
      missing.push(error);
    }
  }
}

/** The few instructions that count losses can take a program past a limit of the verifier. */
function loadCounting(
  object: BpfObject,
  hasBuffers: boolean,
  options: LoadOptions,
): { instance: Instance; isCounting: boolean } {
  const loading: LoadOptions = { ...options, globals: undefined, pinRoot: false };
  try {
    if (hasBuffers)
      return {
        instance: new BpfObject(withLossCounting(object.spec)).load(loading),
        isCounting: true,
      };
  } catch (error) {
    if (!(error instanceof VerifierError || error instanceof FormatError)) throw error;
  }
  return { instance: object.load(loading), isCounting: false };
}

/** Gives what it has attached, which `owner` holds. */
export function attachAll(
  instance: Instance,
  programs: readonly ProgramSpec[],
  placements: readonly Placement[],
  owner: Resources,
  { only, mountTracefs, onWarning }: StartOptions,
): [Placement, Disposable][] {
  const bySection = programs.filter(({ name }) =>
    placements.some((it) => it.program === name && it.isBySection),
  );
  const missing: TsbpfError[] = [];
  const attached = placements.flatMap((placement): [Placement, Disposable][] => {
    const own = bySection.find(({ name }) => name === placement.program);
    const preferred = own && !only && preferredTo(instance.object.spec, own, bySection);
    if (preferred) {
      onWarning(
        `'${own.name}' is left out, since '${preferred.name}' hooks the same place with the same maps; 'only' chooses otherwise`,
      );
      return [];
    }
    try {
      return [[placement, owner.add(attachPlacement(instance, placement, { mountTracefs }))]];
    } catch (error) {
      if (!own || !lacksTarget(error, placement.target)) throw error;
      missing.push(error as TsbpfError);
      return [];
    }
  });
  if (missing[0] && attached.length === 0) throw missing[0];
  for (const { message } of missing) onWarning(`${message}, so it is left out`);
  return attached;
}
