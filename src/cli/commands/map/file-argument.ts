import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";

export const STANDARD_STREAM = "-";

/** The `file FILE` that ends `map save` and `map restore`. */
export const mapFile: Argument<string> = {
  syntax: "file FILE",
  terms: [{ name: "file FILE", description: "A saved map. With -, standard output or input." }],
  parse(words) {
    words.require(2);
    if (!words.accept("file")) throw new CommandError(`expected 'file', got: '${words.take()}'?`);
    const path = words.take();
    words.requireEnd();
    return path;
  },
};
