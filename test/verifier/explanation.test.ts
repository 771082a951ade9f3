import { rmSync, writeFileSync } from "node:fs";
import { BpfObject } from "../../src/index";
import { compileSource } from "../support/fixtures";
import { expect, fixture, test } from "../support/harness";

const MISTAKE = `SEC("xdp") int entry(struct xdp_md *ctx)
{
	// a neighbour without code
	/* é */ ctx->ingress_ifindex = 1; // \x1b[2J
	return XDP_PASS;
}`;

const diagnosisOf = (path, options?) => BpfObject.read(path).verify(options)[0].failure.diagnosis;

test("neighbours come from the file while it is the one compiled, and else from the BTF", ({
  sandbox,
}) => {
  const object = compileSource(sandbox, "mistake", MISTAKE);
  const shown = () => diagnosisOf(object).source.excerpt.map(({ line }) => line);
  expect(shown()).toEqual([3, 4, 5, 6, 7]);
  const { stderr } = sandbox.tsbpf(`prog verify ${object}`);
  const [, line, caret] = /^( +5 \| .*)\n(.*)$/m.exec(stderr);
  expect(line).toMatch(/\\x1b\[2J$/);
  expect(line[caret.indexOf("^")]).toBe("=");

  writeFileSync(sandbox.file("mistake.c"), "another text\n".repeat(9));
  expect(shown()).toEqual([5, 6]);
  rmSync(sandbox.file("mistake.c"));
  expect(shown()).toEqual([5, 6]);
});

test("without line records, a refusal is placed by function and instruction", ({ sandbox }) => {
  const object = compileSource(sandbox, "bare", MISTAKE, ["-g0"]);
  expect(sandbox.tsbpf(`prog verify ${object}`).stderr).toMatch(
    /^ {2}at entry, instruction 1\n {2}error: .* may not write 4 bytes at offset 12/m,
  );
});

test("an unknown complaint is shown whole, with no advice", ({ sandbox }) => {
  const object = compileSource(
    sandbox,
    "odd",
    `SEC("xdp") int entry(void *ctx) { asm volatile("r10 = 0"); return 0; }`,
  );
  const [{ diagnosis }] = JSON.parse(sandbox.tsbpf(`-j prog verify ${object}`).stdout);
  expect(diagnosis).toMatchObject({
    kind: "unknown",
    message: "frame pointer is read only",
    source: { line: 2 },
  });
  expect(diagnosis).not.toHaveProperty("hint");
  expect(sandbox.tsbpf(`prog verify ${object}`).stderr).not.toMatch(/hint:|error:/);
});

test("a log of every step gives the same diagnosis, and what a kernel lacks has its own kind", () => {
  const leak = (logLevel) =>
    diagnosisOf(fixture("verifier/mistakes"), { only: ["leak"], logLevel });
  expect(leak(7)).toMatchObject({
    kind: "reference_leak",
    origin: leak(0).origin,
    branch: leak(0).branch,
  });
  expect(diagnosisOf(fixture("load/refused"), { only: ["old_field"] })).toMatchObject({
    kind: "relocation",
    message: "task_struct.state does not exist in this kernel",
  });
});
