import fc from "fast-check";
import { parseAnyOptions } from "../../src/cli/grammar/getopt";
import { OPTIONS, optionFlags, parsePlainFlags } from "../../src/cli/grammar/options";
import { expect, test } from "../support/harness";

test("a line of plain flags is read as commander reads it", () => {
  const others = ["prog", "show", "json", "", "5", "-5", "-", "--", "-jp", "--js", "--x"];
  const word = fc.constantFrom(...OPTIONS.flatMap(optionFlags), ...others);
  const lines = fc.sample(fc.array(word, { maxLength: 5 }), { numRuns: 1000, seed: 1 });
  const plain = lines.filter(parsePlainFlags);
  expect(plain.length).toBeGreaterThan(200);
  for (const line of plain) expect(parsePlainFlags(line), `${line}`).toEqual(parseAnyOptions(line));
});
