import { readFileSync } from "node:fs";
import { Host } from "../../src/host/host";
import { KernelSymbols, kernelSymbols } from "../../src/host/kernel/kallsyms";
import { expect, test } from "../support/harness";

test("the kernel's own addresses give the first name that kallsyms has for each", () => {
  const firstNames = new Map();
  for (const [, address, name] of readFileSync("/proc/kallsyms", "utf8").matchAll(
    /^(\w+) . (\S+)$/gm,
  )) {
    if (BigInt(`0x${address}`) && !firstNames.has(address)) firstNames.set(address, name);
  }
  expect(firstNames.size).toBeGreaterThan(10_000);
  using host = new Host();
  const symbols = host.get(kernelSymbols);
  const wrong = [...firstNames]
    .filter((_, i) => i < 15_000 || i % 50 === 0)
    .filter(([at, name]) => symbols.symbolAt(BigInt(`0x${at}`))?.name !== name);
  expect(wrong).toEqual([]);
});

test("symbols of modules are found in any order, and no more is read than is needed", () => {
  let read = 0;
  function* pieces() {
    for (const piece of [
      "ffff000000000010 T first\nffff000000000020 t twin\n",
      "ffff000000000030 t twin\nffff000000000900 t high\t[one]\nffff000000000005 t low\t[two]\n",
    ]) {
      read++;
      yield piece;
    }
  }
  const symbols = new KernelSymbols(pieces());
  expect(symbols.symbolAt(0xffff000000000020n)).toEqual({ name: "twin", module: undefined });
  expect(symbols.firstAddressOf("first")).toBe(0xffff000000000010n);
  expect(read).toBe(1);
  expect(symbols.symbolAt(0xffff000000000005n)).toEqual({ name: "low", module: "two" });
  expect(symbols.symbolAt(0xffff000000000900n)).toEqual({ name: "high", module: "one" });
  expect(symbols.symbolAt(0xffff000000000021n)).toBeUndefined();
  expect(symbols.addressesOf("twin")).toEqual([0xffff000000000020n, 0xffff000000000030n]);
});
