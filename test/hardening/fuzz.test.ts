import { expect, test } from "vitest";
import { fuzzOnce } from "./fuzzer";
import { TARGETS } from "./targets";

test.for(Object.keys(TARGETS))("damaged %s give a result or a clear error", (name) => {
  const target = TARGETS[name]();
  const seen = new Set();
  for (let seed = 0; seed < 600; seed++) {
    for (const outcome of fuzzOnce(target, seed).outcomes) {
      seen.add(outcome.stack ? `input ${seed}: ${outcome.stack}` : outcome);
    }
  }
  expect([...seen].sort()).toEqual(target.outcomes ?? ["refusal", "result"]);
});
