import { resolve } from "node:path";
import { TsbpfError } from "../base/errors";
import { type PinOptions, type PinTransaction, pinFileName } from "../host/bpffs/pin-transaction";
import { attach, type LinkSet, NO_PERF_LINKS } from "../link/attach";
import { sectionTarget } from "../link/section";
import { BPF_OBJ_NAME_LEN, bpf_attach_type_names } from "../uapi/bpf";
import type { LoadedMap } from "./load/maps";
import type { LoadedProgram } from "./load/programs";
import { type ProgramSummary, summarizeProgram } from "./summary";

export interface ProgramPinOptions extends PinOptions {
  /** Attaches each program where its section name says, and pins the link in place of the program. */
  readonly autoattach?: boolean | undefined;
  /** Mounts tracefs if attaching needs it and it is missing. */
  readonly mountTracefs?: boolean | undefined;
  /**
   * Hears of a program that `autoattach` could not attach, which is then pinned itself, as by bpftool.
   * There is no error if its section names no target. Without this listener, an error is thrown.
   */
  onNotAttached?(program: ProgramSummary, error: TsbpfError | undefined): void;
}

/** The directory of `path` must have been prepared. */
export function pinLoadedProgram(
  loaded: LoadedProgram,
  path: string,
  pins: PinTransaction,
  options: ProgramPinOptions,
): void {
  using links = options.autoattach ? attachIfPossible(loaded, options) : undefined;
  if (links) links.pin(path, { transaction: pins });
  else pins.pinPrepared(loaded.program, path);
}

function attachIfPossible(
  { spec, program, attachType }: LoadedProgram,
  { mountTracefs, onNotAttached }: ProgramPinOptions,
): LinkSet | undefined {
  let failure: TsbpfError | undefined;
  try {
    const target = sectionTarget(spec.section);
    const set =
      target &&
      attach(program, target, { mountTracefs, attachType: bpf_attach_type_names[attachType] });
    if (set?.links.length) return set;
    set?.[Symbol.dispose]();
    if (set) throw new TsbpfError(NO_PERF_LINKS);
  } catch (error) {
    if (!onNotAttached || !(error instanceof TsbpfError)) throw error;
    failure = error;
  }
  onNotAttached?.(summarizeProgram(spec), failure);
  return undefined;
}

export function pinLoadedMaps(
  maps: readonly LoadedMap[],
  directory: string,
  pins: PinTransaction,
): void {
  pins.prepareDirectory(directory);
  for (const loaded of maps) {
    const path = `${directory}/${pinFileName(pinName(loaded))}`;
    if (resolve(path) !== loaded.namedPin?.path) pins.pinPrepared(loaded.map, path);
  }
}

/** A map that was given in place of the object's is pinned under its own name, as by libbpf. */
function pinName({ spec, map, reused }: LoadedMap): string {
  const own = reused && !spec.globals ? map.info().name : "";
  return own && own !== spec.name.slice(0, BPF_OBJ_NAME_LEN - 1) ? own : spec.name;
}
