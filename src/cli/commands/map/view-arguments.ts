import { SystemError, within } from "../../../base";
import { type BpfMap, type MapTypes, type MapViewOptions, SavedMap } from "../../../map";
import { MapView } from "../../../query";
import type { Context } from "../../command";
import { CommandError } from "../../errors";
import type { Argument, Term } from "../../grammar/argument";
import {
  flag,
  type Keyword,
  type KeywordValues,
  keywords,
  ownKeyword,
} from "../../grammar/combinators";
import { reword } from "../../reword";
import { AS, notAKeyword, readTypeFile } from "../shared/reading-arguments";

interface TypeNames {
  readonly path: string;
  readonly key: string | undefined;
  readonly value: string;
}

const typeNames: Argument<TypeNames> = {
  syntax: "FILE [key NAME] value NAME",
  parse(words) {
    const path = words.take();
    const key = words.acceptExactly("key") ? words.take() : undefined;
    if (!words.acceptExactly("value"))
      throw new CommandError("expected 'types FILE [key NAME] value NAME'");
    return { path, key, value: words.take() };
  },
};

export const TYPES = ownKeyword(typeNames, "Take the map's types from the BTF or DWARF of a file.");

/** How entries are read. */
export const VIEW_KEYWORDS = {
  as: AS,
  types: TYPES,
  per_cpu: ownKeyword(flag, "Show the value of each CPU, and add nothing up."),
} as const;

/** A command's own keywords and those of reading, which its syntax line has as one word. */
export function keywordsWithReading<const K extends Record<string, Keyword>>(
  own: K,
  unexpected?: (word: string) => string,
): Argument<KeywordValues<K & typeof VIEW_KEYWORDS>> {
  const all = keywords({ ...own, ...VIEW_KEYWORDS }, unexpected);
  const reading: Term = {
    name: "READING",
    syntax: "{as MEMBER=FORMAT | types FILE [key NAME] value NAME | per_cpu}",
    description: "How keys and values are read by --human and by expressions.",
  };
  return {
    ...all,
    syntax: `${keywords(own).syntax} [READING]...`.trim(),
    terms: [reading, ...(all.terms ?? [])],
  };
}

export const viewKeywords = keywordsWithReading({}, notAKeyword);

export const NO_SETTINGS: ViewSettings = { as: [], types: undefined, per_cpu: undefined };

export type ViewSettings = KeywordValues<typeof VIEW_KEYWORDS>;

export function givenTypes(names: TypeNames | undefined): MapTypes | undefined {
  if (!names) return undefined;
  const file = readTypeFile(names.path);
  return within(names.path, () => file.mapTypes(names));
}

export function viewOptions({ as, types, per_cpu }: ViewSettings): MapViewOptions {
  return { as: Object.fromEntries(as), types: givenTypes(types), perCpu: per_cpu };
}

export function openView(
  source: BpfMap | SavedMap,
  settings: ViewSettings,
  context: Context,
  isReadable = context.options.human,
): MapView {
  const { out } = context;
  const options = { ...viewOptions(settings), onWarning: out.warn };
  if (source instanceof SavedMap && Object.values(options.as ?? {}).includes("ktime")) {
    out.warn(
      "ages count from this machine's clock, and are right only if the file was saved here since it last started",
    );
  }
  const view = reword(
    { message: "failed to get btf", only: SystemError },
    () => new MapView(source, options),
  );
  if (isReadable || ("where" in settings && settings.where !== undefined))
    out.guessed(view.guesses);
  return view;
}

/** Whether entries are printed with a column or a readable value for each member. */
export function printsMembers({ options, out }: Context): boolean {
  return options.human || out.isCsv;
}

export function warnOfIdleSettings({ as, per_cpu }: ViewSettings, { options, out }: Context): void {
  if (!options.human && (as.length > 0 || per_cpu))
    out.warn(`'${per_cpu ? "per_cpu" : "as"}' changes what is printed only with --human`);
}
