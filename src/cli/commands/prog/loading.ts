import type { TsbpfError } from "../../../base";
import { deviceIndex, type PinTransaction } from "../../../host";
import type { BpfMap } from "../../../map";
import type {
  BpfObject,
  Instance,
  LoadOptions,
  ProgramPinOptions,
  ProgramSummary,
} from "../../../object";
import { choosePrograms } from "../../../relocate";
import { sectionMeaning } from "../../../spec";
import { Resources } from "../../../sys";
import { someOf } from "../../../text";
import type { Context } from "../../command";
import { CommandError, causeText, errorNotes } from "../../errors";
import type { Output } from "../../output/output";
import { reword } from "../../reword";
import { pinAtomically } from "../shared/pinning";
import type { LoadSettings } from "./load-arguments";
import { loadFailure, NO_PROGRAMS, warnOfUnkeptArrays } from "./load-report";
import { configureObject, objectOptions, readObject } from "./load-settings";

/** The work of `prog load` and `prog loadall`, which differ only in how they pin programs. */
export async function loadAndPin(
  file: string,
  settings: LoadSettings,
  context: Context,
  pinPrograms: (
    instance: Instance,
    options: ProgramPinOptions & { transaction: PinTransaction },
  ) => void,
): Promise<void> {
  using borrowed = new Resources();
  const { object, options } = prepareLoad(file, settings, context, borrowed);

  await pinAtomically(context, (transaction) => {
    using instance = reword(loadFailure(context), () => object.load({ ...options, transaction }));
    pinPrograms(instance, {
      transaction,
      autoattach: settings.autoattach,
      mountTracefs: !context.options.nomount,
      onNotAttached: (program, error) => reportNotAttached(program, error, context.out),
    });
    if (object.programs.length === 0) context.out.warn(`the object has no program: ${NO_PROGRAMS}`);
    const { pinmaps } = settings;
    if (pinmaps === undefined)
      return warnOfUnkeptArrays(instance, context, "add 'pinmaps MAP_DIR'");
    transaction.prepareDirectory(pinmaps);
    reword({ message: "failed to pin all maps" }, () => instance.pinMaps(pinmaps, { transaction }));
  });
  context.out.done();
}

/** Reads an object, and works out what the load keywords mean for it. `borrowed` keeps what they name. */
export function prepareLoad(
  file: string,
  settings: Omit<LoadSettings, "pinmaps" | "autoattach">,
  context: Context,
  borrowed: Resources,
): { object: BpfObject; options: LoadOptions } {
  const options = {
    ...deviceOptions(settings, context),
    ...objectOptions(settings, context, borrowed),
  };
  const replacements = settings.map.map(({ key, map }) => ({
    key,
    map: borrowed.add(map.openOne()),
  }));
  const original = reword({ message: "failed to open object file" }, () =>
    readObject(file, context),
  );
  const object = configureObject(original, settings, context);
  requireProgramTypes(object, options);
  return { object, options: { ...options, maps: mapsByName(object, replacements) } };
}

function reportNotAttached(
  { name, section }: ProgramSummary,
  error: TsbpfError | undefined,
  out: Output,
): void {
  const lines = error ? [`can't attach ${section}: ${causeText(error)}`, ...errorNotes(error)] : [];
  for (const line of lines) out.warn(line);
  out.note(`Program ${name} does not support autoattach, falling back to pinning`);
}

function deviceOptions(
  { dev, offload_dev, xdpmeta_dev }: Pick<LoadSettings, "dev" | "offload_dev" | "xdpmeta_dev">,
  { out }: Context,
): LoadOptions {
  if (dev !== undefined)
    out.note("Warning: 'dev' is deprecated; use 'offload_dev' or 'xdpmeta_dev'.");
  if (dev !== undefined && offload_dev !== undefined)
    throw new CommandError("offload_dev already specified");
  const indexOf = (name?: string): number | undefined =>
    name === undefined ? name : deviceIndex(name);
  const offloadDevice = indexOf(offload_dev ?? dev);
  if (offloadDevice && xdpmeta_dev !== undefined) {
    throw new CommandError("xdpmeta_dev and offload_dev are mutually exclusive");
  }
  return { offloadDevice, xdpMetadataDevice: indexOf(xdpmeta_dev) };
}

/** bpftool stops at an unknown section name without an `Error:` line. */
function requireProgramTypes({ spec }: BpfObject, { type, only }: LoadOptions): void {
  const unknown = choosePrograms(spec, only).find(
    ({ section, typeSection }) => !sectionMeaning(type ?? typeSection ?? section),
  );
  if (!unknown) return;
  const note = `the section name '${unknown.section}' of program '${unknown.name}' gives no program type`;
  throw new CommandError("", { notes: [`${note}; add 'type TYPE'`] });
}

function mapsByName(
  { maps }: BpfObject,
  replacements: { key: string | number; map: BpfMap }[],
): Record<string, BpfMap> {
  const byName = new Map<string, BpfMap>();
  for (const { key, map } of replacements) {
    const index = typeof key === "number" ? key : maps.findIndex(({ name }) => name === key);
    if (index < 0)
      throw new CommandError(`unable to find map '${key}'`, {
        notes: [
          `the object's maps are ${someOf(
            maps.map(({ name }) => name),
            30,
          )}`,
        ],
      });
    const name = maps[index]?.name;
    if (name === undefined) throw new CommandError(`map idx '${index}' not used`);
    if (byName.has(name))
      throw new CommandError(`replacement for map idx ${index} specified more than once`);
    byName.set(name, map);
  }
  return Object.fromEntries(byName);
}
