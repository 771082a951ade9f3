import { getCurrentTest } from "@vitest/runner";
import { test as base, expect } from "vitest";
import { observeBoth } from "./compare";
import { fixture as compiledFixture } from "./fixtures";
import { Sandbox, words } from "./sandbox";

export { describe, expect } from "vitest";
export { example, nativeFixture } from "./fixtures";
export { BPFFS, until } from "./sandbox";

/** "host", "none", or the guest that the tests are running in, such as "6.12". */
export const KERNEL = process.env.TSBPF_KERNEL ?? "host";

export function fixture(name, compiler?) {
  if (KERNEL === "none") getCurrentTest()?.context.skip("a fixture needs clang");
  return compiledFixture(name, compiler);
}

/** A test that asks for `sandbox` gets a new one. */
export const test = base.extend({
  async sandbox({ skip }, use) {
    skip(KERNEL === "none", "a sandbox needs root");
    const sandbox = await Sandbox.open();
    await use(sandbox);
    await sandbox.close();
  },
});

/**
 * Asserts that tsbpf and the real bpftool give the same standard output, `Error:` lines and exit
 * status, and gives tsbpf's result. The options are those of `observeBoth`.
 */
export function compare(sandbox, args, options?) {
  const { expected, actual, result } = observeBoth(sandbox, args, options);
  const line = words(args).join(" ");
  expect(actual, `tsbpf ${line}`).toEqual(expected);
  if (/(^| )(-[jp]|--json|--pretty)( |$)/.test(line) && !/(^| )-d( |$)/.test(line)) {
    expect(result.stderr, `standard error of tsbpf ${line}`).toBe("");
  }
  return result;
}

/** `compare` in plain, `-j` and `-p` form. */
export function compareAllFormats(sandbox, args, options?) {
  return [[], ["-j"], ["-p"]].map((flags) => compare(sandbox, [...flags, ...words(args)], options));
}
