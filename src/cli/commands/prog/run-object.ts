import { ObjectRunner } from "../../../object";
import { findGlobal } from "../../../spec";
import { Resources } from "../../../sys";
import { parseCInteger } from "../../../text";
import type { Context } from "../../command";
import { CommandError } from "../../errors";
import { reword } from "../../reword";
import { loadFailure } from "./load-report";
import { prepareLoad } from "./loading";
import type { ObjectRun } from "./run-arguments";

/** Loads the object of `prog run object`. */
export function openRunner({ file, given }: ObjectRun, context: Context): ObjectRunner {
  using borrowed = new Resources();
  const none = { dev: undefined, offload_dev: undefined, xdpmeta_dev: undefined };
  const settings = { ...given, ...none, coverage: undefined, target: undefined };
  const { object, options } = prepareLoad(file, settings, context, borrowed);
  for (const { name } of given.set) {
    const section = findGlobal(object.spec, name).map.name;
    if (options.maps?.[section])
      throw new CommandError(
        `'${name}' is in ${section}, which starts as a copy of a live map; leave out 'set' or 'map'`,
      );
  }
  const mock = given.mock.map(({ name, text }) => {
    const value = parseCInteger(text);
    if (value === undefined) throw new CommandError(`can't parse ${text} as the result of ${name}`);
    return [name, value] as const;
  });
  const { entry, explain } = given;
  const onGuess = (sentence: string): void => context.out.guessed(sentence);
  return reword(
    loadFailure(context),
    () =>
      new ObjectRunner(object, {
        ...options,
        entry,
        explain,
        mock: Object.fromEntries(mock),
        onGuess,
      }),
  );
}
