import { runInNewContext } from "node:vm";
import { expect, test } from "vitest";
import { linkParts } from "../../scripts/parts/link.mjs";

/** Links a module whose entries are `main`, `a` and `b`, and runs them in the given order. */
function run(source, order, modules = {}) {
  const { parts, slotCount } = linkParts(source, "main");
  const shared = new Array(slotCount);
  const load = (entry) => runInNewContext(parts.get(entry))((name) => modules[name], shared);
  return Object.fromEntries(["main", ...order].map((entry) => [entry, load(entry)]));
}

const EXPORTS = 'export { main as "main it", a as "a it", b as "b it" };';

test("a part holds what its entry can reach, and takes from main what main has", () => {
  const { parts } = linkParts(
    `function inMain() { return "only main"; }
     function helper() { return "for a"; }
     function main() { return inMain(); }
     function a() { return inMain() + helper(); }
     function b(it) { return { helper: it.helper }; }
     ${EXPORTS}`,
    "main",
  );
  const holding = (text) => [...parts.keys()].filter((entry) => parts.get(entry).includes(text));
  expect(holding("only main")).toEqual(["main"]);
  expect(holding("for a")).toEqual(["a"]);
});

test.for([
  ["a", "b"],
  ["b", "a"],
])("classes, tables and passed functions exist once, with %s before %s", (order) => {
  const opened = [];
  const { a, b } = run(
    `import { open } from "node:fs";
     var Fault = class {}, table = open("table"), { first } = open("pattern"), [x, y] = [/x/, 2];
     var early = fact();
     function fact() { return 1; }
     function main() {}
     function a() { return [Fault, table, first, x, fact, y + early]; }
     function b() { return [Fault, table, first, x, fact, y + early]; }
     ${EXPORTS}`,
    order,
    { "node:fs": { open: (name) => opened.push(name) && { first: {} } } },
  );
  const [ofA, ofB] = [a.it(), b.it()];
  for (const [index, value] of ofA.entries()) expect(value).toBe(ofB[index]);
  expect([ofA[0].name, ofA[4].name, ofA[5]]).toEqual(["Fault", "fact", 3]);
  expect(opened).toEqual(["table", "pattern"]);
});

test("a variable that changes is reached through main's functions", () => {
  const { main, a, b } = run(
    `var count = 0;
     function next() { return ++count; }
     function main() { return next(); }
     function a() { return next(); }
     function b() { return next(); }
     ${EXPORTS}`,
    ["a", "b"],
  );
  expect([a.it(), main.it(), b.it()]).toEqual([1, 2, 3]);
});

test("a part that may run before main shares its tables all the same", () => {
  const { parts, slotCount } = linkParts(
    `var table = []; function main() { return table; } function a() { return table; }
     function b() { return table; } ${EXPORTS}`,
    "main",
    "a",
  );
  const shared = new Array(slotCount);
  const [ofA, ...others] = ["a", "main", "b"].map((entry) =>
    runInNewContext(parts.get(entry))(undefined, shared).it(),
  );
  expect(ofA).toEqual([]);
  for (const table of others) expect(table).toBe(ofA);
});

test("the build refuses what parts could not keep true", () => {
  const link = (source) => () => linkParts(`function main() {} ${source} ${EXPORTS}`, "main");
  expect(link("var count = 0; function a() { count++; } function b() { return count; }")).toThrow(
    "count changes, but is in several parts",
  );
  expect(link("var a = [], b = 1; a.push(b);")).toThrow("but one runs: a.push(b);");
});
