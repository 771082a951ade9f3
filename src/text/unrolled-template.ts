// The fast path of template.ts: one template's loops, written out as a function of its own.
import type { Fragment, Step, Template } from "./template";

/** A longer template keeps its loop, so that what V8 has to compile stays small. */
const MOST_WORDS = 400;

/** Undefined if the template is too long, or if Node was told to make no code from strings. */
export function unrollTemplate(steps: readonly Step[], ending: Fragment): Template | undefined {
  const words = steps.reduce((sum, { before }) => sum + before.words.length + 1, 0);
  if (words + ending.words.length > MOST_WORDS) return undefined;
  // Nothing but numbers goes into the source, so the names in a template never become code.
  const calls = steps.map(
    ({ before, inSecond, offset }, i) =>
      `${copying(before)} field${i}(out, data, ${inSecond ? "second" : "first"} + ${offset});`,
  );
  const source = `return (out, data, first, second) => {
    let view, at; ${calls.join("\n")} ${copying(ending)} }`;
  try {
    const make = new Function(...steps.map((_, i) => `field${i}`), source);
    return make(...steps.map(({ field }) => field));
  } catch (error) {
    if (error instanceof EvalError) return undefined;
    throw error;
  }
}

function copying({ words, length }: Fragment): string {
  if (length === 0) return "";
  const stores = Array.from(words, (word, i) => `view.setFloat64(at + ${8 * i}, ${word}, true);`);
  return `out.reserve(${8 * words.length}); view = out.view; at = out.length;
    ${stores.join("")} out.length = at + ${length};`;
}
