// kernels: none

import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { libcSearch } from "../../native-shims/search";
import { Btf } from "../../src/btf/btf";
import { encodeBtf } from "../../src/btf/builder";
import { seemsSorted } from "../../src/btf/lookup/sorted";
import { KERNEL_BTF_PATH, viewBtfFile } from "../../src/host/btf/kernel";

const bytes = readFileSync(KERNEL_BTF_PATH);
const searching = (source) => new Btf(source, undefined, { search: libcSearch });

test("the kernel's BTF is the same where it lies as when it is read", () => {
  expect(viewBtfFile(KERNEL_BTF_PATH).equals(bytes)).toBe(true);
});

/** A name on the first type keeps a sorted kernel's BTF from being bisected. */
function outOfOrder() {
  const copy = Buffer.from(bytes);
  new Btf(copy).sections.words[0] ||= 1;
  expect(seemsSorted(new Btf(copy))).toBe(false);
  return copy;
}

test.for([
  ["as it is", () => bytes],
  ["out of order", outOfOrder],
])("searching the kernel's BTF, %s, finds what its index finds", ([, read]) => {
  const source = read();
  const indexed = new Btf(source);
  const named = [];
  for (let id = 1; id < indexed.endId; id++) {
    const { name, kind } = indexed.type(id);
    if (name && (id % 400 === 0 || (kind === "struct" && name.includes("___")))) {
      named.push([name, kind]);
    }
  }
  expect(named.length).toBeGreaterThan(100);
  const absent = [
    ["task_struct", "union"],
    ["task_struc", "struct"],
    ["ask_struct", "struct"],
    ["no_such_type", "struct"],
    ["e", "union"],
  ];
  for (const [name, kind] of [...named, ...absent, ["task_struct___old", "struct"]]) {
    // A new one each time, since it turns to the index after a few searches.
    const searched = searching(source);
    expect(searched.find(name, kind), name).toBe(indexed.find(name, kind));
    expect(searched.findFlavours(name, kind), name).toEqual(indexed.findFlavours(name, kind));
  }
});

test("a name that is the end of another string is found", () => {
  const names = ["big_task", "big_page___old"];
  const shared = encodeBtf(names.flatMap((name) => Array(2).fill({ kind: "fwd", name })));
  const { words } = new Btf(shared).sections;
  words[3] += "big_".length;
  words[9] += "big_".length;
  const searched = searching(shared);
  expect(searched.find("task", "fwd")).toBe(2);
  expect(searched.findFlavours("page", "fwd")).toEqual([4]);
  expect(searched.find("page", "fwd")).toBeUndefined();
});

test.for(["sorted", "reversed", "sorted in two halves"])(
  "names are found as by the index in BTF that is %s",
  (order) => {
    const plain = Array.from({ length: 200 }, (_, i) => `t${i}`);
    const odd = ["t1", "t1___old", "t1___old___v2", "t1____x", "t1_", "t1__a", "lone___new"];
    const names = [...plain, ...odd].sort();
    if (order === "reversed") names.reverse();
    if (order === "sorted in two halves") names.push(...names.splice(0, 100));
    const source = encodeBtf([
      ...Array(20).fill({ kind: "ptr", name: "", type: 0 }),
      ...names.flatMap((name) => ["fwd", "typedef"].map((kind) => ({ kind, name, type: 0 }))),
    ]);
    const index = new Btf(source);
    expect(seemsSorted(index)).toBe(order === "sorted");
    for (const name of [...names, "lone", "a", "t1___absent", "zz"]) {
      for (const kind of ["fwd", "typedef", "struct"]) {
        const searched = searching(source);
        expect(searched.find(name, kind), name).toBe(index.find(name, kind));
        expect(searched.findFlavours(name, kind), name).toEqual(index.findFlavours(name, kind));
      }
    }
  },
);
