import { FormatError, within } from "../../../base";
import type { Btf, TypeId } from "../../../btf";
import { BpfObject, type LoadOptions } from "../../../object";
import { findGlobal } from "../../../spec";
import type { Resources } from "../../../sys";
import { parseCInteger, parseJsonInput } from "../../../text";
import type { Context } from "../../command";
import { CommandError } from "../../errors";
import type { ObjectKeywords } from "./load-arguments";
import { reportingOptions } from "./load-report";

/** Reads an object that is to be loaded without a loader program, and so cannot be signed. */
export function readObject(path: string, context: Context): BpfObject {
  if (context.options.sign)
    throw new CommandError("this command can't sign what it loads", {
      notes: ["only a loader program is signed: -S goes with 'prog load' and 'gen skeleton'"],
    });
  return readAnyObject(path, context);
}

export function readAnyObject(path: string, { options }: Context): BpfObject {
  return BpfObject.read(path, { ignoreUnknownFields: options.mapcompat });
}

/** Applies `set` and `resize`, in their order, and `target kernel`. */
export function configureObject(
  original: BpfObject,
  {
    set,
    resize,
    target,
  }: Pick<ObjectKeywords, "set" | "resize"> & Partial<Pick<ObjectKeywords, "target">>,
  { options: { human } }: Context,
): BpfObject {
  let object = original;
  for (const { name, text } of set) {
    const { type } = findGlobal(object.spec, name);
    object = object.configure({
      human,
      globals: { [name]: readValue(object.btf as Btf, type, text) },
    });
  }
  for (const { name, ...sizes } of resize) object = object.configure({ resize: { [name]: sizes } });
  return target && "kernel" in target ? object.configure({ kernelTarget: target.kernel }) : object;
}

/** The loader's options for the keywords and flags that every loading command has. */
export function objectOptions(
  settings: ObjectKeywords,
  context: Context,
  owner: Resources,
): LoadOptions {
  const { type, only, target, kernel_btf } = settings;
  return {
    type,
    only: only.length > 0 ? only : undefined,
    target:
      target && "program" in target
        ? { program: owner.add(target.program.openOne()), function: target.function }
        : undefined,
    kernelBtf: kernel_btf,
    license: settings.license,
    coverage: settings.coverage,
    ...reportingOptions(context),
  };
}

/** What a word on the command line means depends on the type that it is for. */
function readValue(btf: Btf, typeId: TypeId, text: string): unknown {
  const type = btf.resolve(typeId);
  const element = type.kind === "array" ? btf.resolve(type.type) : undefined;
  if (element?.kind === "int" && element.size === 1) {
    return /^\[[\d\s,-]*\]$/.test(text) ? parseJsonInput(text) : text;
  }
  if (/^\s*[[{]/.test(text)) return parseJsonInput(text);
  try {
    return parseCInteger(text) ?? parseJsonInput(text);
  } catch (error) {
    if (error instanceof FormatError) return text;
    throw error;
  }
}

export type ObjectFile = { readonly file: string; readonly object: BpfObject };

/** `set` and `resize` apply to the objects that have the name. A name that none has is an error of the first. */
export function configureEach(
  objects: readonly ObjectFile[],
  settings: Parameters<typeof configureObject>[1],
  context: Context,
): ObjectFile[] {
  const hasGlobal = (object: BpfObject, name: string): boolean => object.globals.includes(name);
  const hasMap = (object: BpfObject, name: string): boolean =>
    object.maps.some((map) => map.name === name);
  return objects.map(({ file, object }) => {
    const appliesBy =
      (has: typeof hasMap) =>
      ({ name }: { name: string }): boolean =>
        has(object, name) || !objects.some((other) => has(other.object, name));
    const own = {
      ...settings,
      set: settings.set.filter(appliesBy(hasGlobal)),
      resize: settings.resize.filter(appliesBy(hasMap)),
    };
    return { file, object: within(file, () => configureObject(object, own, context)) };
  });
}
