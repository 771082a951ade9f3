import { readFileSync } from "node:fs";
import { BpfObject } from "../../src/index";
import { compileSource } from "../support/fixtures";
import { expect, test } from "../support/harness";
import { ROOT } from "../support/paths";

const SOURCE = readFileSync(`${ROOT}/test/fixtures/verifier/mended.h`, "utf8");

test("each mistake gets its kind and its hint, and the program that follows the hint loads", ({
  sandbox,
}) => {
  const [wrong, mended] = [[], ["-DMENDED"]].map((flags) => {
    const object = compileSource(sandbox, `hints${flags.length}`, SOURCE, ["-w", ...flags]);
    return new Map(
      BpfObject.read(sandbox.outside(object))
        .verify()
        .map((it) => [it.program, it.failure]),
    );
  });
  const promised = [...SOURCE.matchAll(/^\/\/ (\w+): (.*)\nSEC.* (\w+)\((?:void|struct|__u64) /gm)];
  expect(promised).toHaveLength(wrong.size);
  for (const [, kind, words, name] of promised) {
    const { kind: found, hint, complaint } = wrong.get(name)?.diagnosis ?? {};
    expect
      .soft({ kind: found, hint }, `${name}: ${complaint}`)
      .toEqual({ kind, hint: expect.stringContaining(words) });
    expect.soft(mended.get(name)?.message, name).toBeUndefined();
  }
});
