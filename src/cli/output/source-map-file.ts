import { readTextIfPossible } from "../../file";

/** The text of the source map that the build put beside a bundle, which a stack names without its directory. */
export function readSourceMap(bundle: string): string | undefined {
  return readTextIfPossible(`${__dirname}/${bundle}.map`);
}
