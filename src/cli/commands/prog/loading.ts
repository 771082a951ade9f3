import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { TsbpfError } from "../../../base/errors";
import { type PinTransaction, pinFileName } from "../../../host/bpffs/pin-transaction";
import type { BpfMap } from "../../../map/map";
import { type LoadedObject, loadObject } from "../../../object/load/load";
import type { LoadedMap } from "../../../object/load/maps";
import type { LoadOptions } from "../../../object/load/options";
import type { LoadedProgram } from "../../../object/load/programs";
import { choosePrograms } from "../../../relocate/relocate";
import { sectionMeaning } from "../../../spec/sections";
import type { ObjectSpec } from "../../../spec/types";
import { Resources } from "../../../sys/resources";
import { BPF_OBJ_NAME_LEN } from "../../../uapi/bpf";
import type { Context } from "../../command";
import { CommandError, summarized } from "../../errors";
import { netdeviceIndex } from "../net/netdevice";
import { pinAtomically } from "../shared/pinning";
import { autoattach } from "./autoattach";
import type { LoadSettings } from "./load-arguments";
import { failureNotes, objectOptions, openObject, reportingOptions } from "./load-report";
import { configureObject } from "./load-settings";

const LOAD_FAILED = "failed to load object file";

/** Pins a program, or under `autoattach` its link. */
type ProgramPinner = (program: LoadedProgram, path: string) => void;

/** The work of `prog load` and `prog loadall`, which differ only in how they pin programs. */
export async function loadAndPin(
  file: string,
  settings: LoadSettings,
  context: Context,
  pinPrograms: (loaded: LoadedObject, pins: PinTransaction, pinProgram: ProgramPinner) => void,
): Promise<void> {
  using borrowed = new Resources();
  const options = {
    ...deviceOptions(settings, context),
    ...objectOptions(settings, context, borrowed),
  };
  const replacements = settings.map.map(({ key, map }) => ({
    key,
    map: borrowed.add(map.openOne()),
  }));
  const spec = configureObject(openObject(file, context), settings);
  requireProgramTypes(spec, options);
  const maps = mapsByIndex(spec, replacements);
  using loaded = loadOrExplain(spec, { ...options, maps }, context);
  await pinAtomically(context, (pins) => {
    pinNamedMaps(loaded, pins);
    pinPrograms(loaded, pins, (program, path) => {
      if (!settings.autoattach) return pins.pin(program.program.fd, path);
      autoattach(program, path, pins, context);
    });
    if (settings.pinmaps !== undefined) pinMaps(loaded, settings.pinmaps, pins);
  });
  context.out.done();
}

/**
 * Loads an object for a command that takes no settings. `wording` gives that command's `Error:` line
 * and status for a failure; the real cause stays above it.
 */
export function loadPlainly(
  file: string,
  context: Context,
  wording: (stage: "open" | "load", error: CommandError) => { message: string; status?: number },
): LoadedObject {
  let stage: "open" | "load" = "open";
  try {
    const spec = openObject(file, context);
    stage = "load";
    return loadOrExplain(spec, reportingOptions(context), context);
  } catch (error) {
    if (!(error instanceof CommandError)) throw error;
    const { message, status } = wording(stage, error);
    throw new CommandError(message, { notes: error.notes, status, cause: error });
  }
}

/** Loads an object, with bpftool's line for a failure and the real cause above it. */
export function loadOrExplain(
  spec: ObjectSpec,
  options: LoadOptions,
  context: Context,
): LoadedObject {
  try {
    const loaded = loadObject(spec, context.host, options);
    if (
      !loaded.maps.some(({ namedPin }) => namedPin?.exists === false && existsSync(namedPin.path))
    ) {
      return loaded;
    }
    // Another loader pinned a shared map meanwhile, and that is the one to use.
    loaded[Symbol.dispose]();
    return loadObject(spec, context.host, options);
  } catch (error) {
    if (!(error instanceof TsbpfError)) throw error;
    throw new CommandError(LOAD_FAILED, { notes: failureNotes(error, context), cause: error });
  }
}

/** Pins the maps that ask to be pinned by name, and are not yet. */
export function pinNamedMaps({ maps }: LoadedObject, pins: PinTransaction): void {
  for (const { map, namedPin } of maps) {
    if (!namedPin || namedPin.exists) continue;
    summarized(LOAD_FAILED, () => {
      pins.prepareDirectory(dirname(namedPin.path));
      pins.pin(map.fd, namedPin.path);
    });
  }
}

function pinMaps({ maps }: LoadedObject, directory: string, pins: PinTransaction): void {
  pins.prepareDirectory(directory);
  for (const loaded of maps) {
    const path = `${directory}/${pinFileName(pinName(loaded))}`;
    if (resolve(path) === loaded.namedPin?.path) continue;
    summarized("failed to pin all maps", () => pins.pin(loaded.map.fd, path));
  }
}

/** A map that was given in place of the object's is pinned under its own name, as by libbpf. */
function pinName({ spec, map, reused }: LoadedMap): string {
  const own = reused && !spec.globals ? map.info().name : "";
  return own && own !== spec.name.slice(0, BPF_OBJ_NAME_LEN - 1) ? own : spec.name;
}

function deviceOptions(
  { dev, offload_dev, xdpmeta_dev }: LoadSettings,
  { out }: Context,
): LoadOptions {
  if (dev !== undefined)
    out.note("Warning: 'dev' is deprecated; use 'offload_dev' or 'xdpmeta_dev'.");
  if (dev !== undefined && offload_dev !== undefined)
    throw new CommandError("offload_dev already specified");
  const offloadDevice = netdeviceIndex(offload_dev ?? dev);
  if (offloadDevice && xdpmeta_dev !== undefined) {
    throw new CommandError("xdpmeta_dev and offload_dev are mutually exclusive");
  }
  return { offloadDevice, xdpMetadataDevice: netdeviceIndex(xdpmeta_dev) };
}

/** bpftool stops at an unknown section name without an `Error:` line. */
function requireProgramTypes(spec: ObjectSpec, { type, only }: LoadOptions): void {
  const unknown = choosePrograms(spec, only).find(
    ({ section }) => !sectionMeaning(type ?? section),
  );
  if (!unknown) return;
  const note = `the section name '${unknown.section}' of program '${unknown.name}' gives no program type`;
  throw new CommandError("", { notes: [`${note}; add 'type TYPE'`] });
}

function mapsByIndex(
  spec: ObjectSpec,
  replacements: { key: string | number; map: BpfMap }[],
): Map<number, BpfMap> {
  const maps = new Map<number, BpfMap>();
  for (const { key, map } of replacements) {
    const index = typeof key === "number" ? key : spec.maps.findIndex(({ name }) => name === key);
    if (index < 0) throw new CommandError(`unable to find map '${key}'`);
    if (index >= spec.maps.length) throw new CommandError(`map idx '${index}' not used`);
    if (maps.has(index))
      throw new CommandError(`replacement for map idx ${index} specified more than once`);
    maps.set(index, map);
  }
  return maps;
}
