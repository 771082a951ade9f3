import { readFileSync } from "node:fs";
import { BPFFS, compare, expect, fixture, test } from "../support/harness";
import { withSection } from "./edit-elf";

const refused = (name) => `prog load ${fixture("load/refused")} ${BPFFS}/p only ${name}`;

test("a verifier refusal shows the end of the log and the source line; -d shows all", ({
  sandbox,
}) => {
  const { status, stderr } = sandbox.tsbpf(refused("unchecked"));
  expect(status).toBe(255);
  const lines = stderr.split("\n");
  expect(lines.slice(lines.findIndex((it) => it.includes("was refused")))).toEqual([
    "tsbpf: program 'unchecked' was refused: R0 invalid mem access 'map_value_or_null'",
    expect.stringMatching(/^ {2}at .*refused\.bpf\.c:31: return \*value;$/),
    "  error: the result of bpf_map_lookup_elem may be NULL here",
    "      29 |         key += bpf_get_prandom_u32();",
    "      30 |     value = bpf_map_lookup_elem(&table, &key);",
    "      31 |     return *value;",
    "         |     ^",
    "      32 | }",
    "      33 |",
    expect.stringMatching(/^ {2}note: the pointer comes from here: .*refused\.bpf\.c:30$/),
    "      30 |     value = bpf_map_lookup_elem(&table, &key);",
    "         |             ^",
    "  hint: Compare the pointer with NULL, and use it only where it is not.",
    "Error: failed to load object file",
    "",
  ]);
  expect(stderr).not.toMatch(/^ {2}0: /m);
  expect(sandbox.tsbpf(`-d ${refused("unchecked")}`).stderr).toMatch(/^ {2}0: \(85\) call/m);
  expect(sandbox.tsbpf(`-d ${refused("fine")}`).stderr).toContain("processed 2 insns");
  compare(sandbox, `-j prog load ${fixture("load/refused")} ${BPFFS}/p`);
});

const CAUSES = {
  old_field: "task_struct.state does not exist in this kernel",
  old_enumerator: "PIDTYPE_IMAGINARY of enum pid_type does not exist in this kernel",
  missing_kfunc: "the kfunc bpf_no_such_kfunc does not exist in this kernel",
  unguarded_kfunc: "the kfunc bpf_no_such_weak_kfunc does not exist in this kernel",
  missing_symbol: "the symbol no_such_symbol does not exist in this kernel",
  missing_option: "CONFIG_NO_SUCH_OPTION is not set in this kernel",
  missing_function: "the function no_such_function does not exist in this kernel",
  missing_event: "the tracepoint no_such_event does not exist in this kernel",
};

test.for(Object.entries(CAUSES))(
  "%s fails in the terms of its source",
  ([name, cause], { sandbox }) => {
    expect(sandbox.tsbpf(refused(name)).stderr).toContain(cause);
  },
);

test("prog verify judges each program by itself, and pins nothing", ({ sandbox }) => {
  const files = [fixture("load/refused"), fixture("load/shared")];
  const { status, stdout, stderr } = sandbox.tsbpf(["-j", "prog", "verify", ...files]);
  const verdicts = Object.fromEntries(JSON.parse(stdout).map((it) => [it.program, it]));
  expect({ status, stderr, pins: sandbox.pins() }).toEqual({ status: 255, stderr: "", pins: [] });
  for (const [name, cause] of Object.entries(CAUSES)) {
    expect(verdicts[name]).toMatchObject({
      verdict: "refused",
      error: expect.stringContaining(cause),
    });
  }
  expect(verdicts.unchecked).toMatchObject({
    verdict: "refused",
    source: expect.stringContaining(":31:"),
  });

  const log = sandbox.bpftool(`-d prog load ${files[1]} ${BPFFS}/p`).stderr;
  const [, insns, states] = /processed (\d+) insns.* total_states (\d+)/.exec(log).map(Number);
  const counts = { insns_processed: insns, total_states: states, duration_us: expect.any(Number) };
  expect(verdicts.count).toMatchObject({ file: files[1], verdict: "accepted", ...counts });
  expect(sandbox.ok(["prog", "verify", files[1]])).toMatch(
    new RegExp(`^FILE +PROGRAM +VERDICT +INSNS .*\n\\S+ +count +accepted +${insns} `),
  );
});

test("a file that is no usable object gets bpftool's error with its cause, and leaves nothing", ({
  sandbox,
}) => {
  const good = readFileSync(fixture("basic"));
  sandbox.sh(
    "echo 'int x;' | clang-19 --target=bpfeb -c -xc - -o big.o; echo 'int x;' | gcc -c -xc - -o x86.o",
  );
  const cutBtf = withSection(fixture("basic"), ".BTF", (btf) => btf.subarray(0, 100));
  for (const [file, cause] of [
    ["missing.o", "No such file or directory"],
    [".", "Is a directory"],
    [sandbox.file("empty.o", ""), "the file is empty"],
    [sandbox.file("header.o", good.subarray(0, 30)), "the file is cut short"],
    [sandbox.file("cut.o", good.subarray(0, good.length - 100)), "the file is cut short"],
    [sandbox.file("text.o", "int main() {}\n"), "not an ELF file"],
    ["x86.o", "not a BPF object"],
    [sandbox.file("btf.o", cutBtf), "BTF type section is cut short"],
  ]) {
    expect(compare(sandbox, ["prog", "load", file, `${BPFFS}/p`]).stderr).toContain(cause);
    compare(sandbox, ["-j", "prog", "loadall", file, `${BPFFS}/p`]);
  }
  expect(sandbox.tsbpf(`prog load big.o ${BPFFS}/p`).stderr).toContain("the object is big-endian");
  expect(sandbox.tsbpf(`prog load /dev/zero ${BPFFS}/p`).stderr).toContain("not an ELF file");
  expect(sandbox.pins()).toEqual([]);
});
