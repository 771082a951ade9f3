// kernels: host 6.12 (6.1)

import { nativeFixture } from "../support/fixtures";
import { BPFFS, describe, expect, fixture, KERNEL, test } from "../support/harness";
import { globals, loadallArguments, loadLikeBpftool, run } from "./same-load";

const skipOn61 = (skip, feature) => skip(KERNEL === "6.1", `Linux 6.1 has no ${feature}`);

describe.each(KERNEL === "host" ? ["clang-19", "clang-14"] : ["clang-19"])(
  "built by %s",
  (compiler) => {
    test("subprograms and callbacks are linked into each program that uses them", ({ sandbox }) => {
      loadLikeBpftool(sandbox, fixture("load/calls", compiler));
      expect(["nested", "hidden", "callback"].map((name) => run(sandbox, name))).toEqual([
        125, 6, 30,
      ]);
    });

    test("every kind of data section becomes a map with its contents", ({ sandbox }) => {
      loadLikeBpftool(sandbox, fixture("load/data", compiler));
      expect(run(sandbox, "sum")).toBe(87_654_321);
    });

    test("maps of maps and program arrays start with their slots", ({ sandbox }) => {
      loadLikeBpftool(sandbox, fixture("load/nested", compiler));
      expect(run(sandbox, "start")).toBe(320);
    });

    test("CO-RE finds fields in the running kernel", ({ sandbox }) => {
      loadLikeBpftool(sandbox, fixture("load/core-kernel", compiler));
      expect(run(sandbox, "same_process")).toBe(1);
      expect(globals(sandbox, "core_ker_bss").comm).toMatch(/^bpftool/);
    });

    test("kconfig values of every type come from the kernel's configuration", ({ sandbox }) => {
      const config = sandbox.sh(
        'cat "/boot/config-$(uname -r)" 2>/dev/null || zcat /proc/config.gz',
      );
      const option = (name) => new RegExp(`^CONFIG_${name}="?([^"\n]*)`, "m").exec(config)?.[1];
      const [major, minor] = sandbox.sh("uname -r").split(".").map(Number);
      sandbox.ok(loadallArguments(fixture("load/kconfig", compiler)));
      run(sandbox, "read_config");
      const { version, ...values } = globals(sandbox, "kconfig_bss").out;
      expect(version >> 8).toBe(major * 256 + minor);
      expect(values).toEqual({
        ...{ syscall: 1, net: "y".charCodeAt(0), absent: 0, cookie: 1, wrapper: 1, unknown: 0 },
        veth: { y: 1, m: 2 }[option("VETH")],
        hz: Number(option("HZ")),
        illegal_pointer_high: Number(BigInt(option("ILLEGAL_POINTER_VALUE")) >> 48n),
        congestion: option("DEFAULT_TCP_CONG").slice(0, 3),
      });
    });
  },
);

test("the kconfig map is laid out as libbpf lays it", ({ sandbox }) => {
  loadLikeBpftool(sandbox, fixture("load/kconfig"));
});

test("untyped symbols get their addresses, and missing weak ones are null", ({ sandbox }) => {
  loadLikeBpftool(sandbox, fixture("load/ksyms"));
  run(sandbox, "read_symbols");
  const address = sandbox.sh("grep -m1 ' schedule$' /proc/kallsyms").slice(8, 16);
  const schedule = Number.parseInt(address, 16);
  expect(globals(sandbox, "ksyms_bss").out).toEqual({ schedule, untyped: 2, typed: 2, kfunc: 2 });
});

test("a typed symbol reaches the kernel's variable", ({ sandbox, skip }) => {
  const hasDataSymbols =
    sandbox.run(["grep", "-q", " this_cpu_off$", "/proc/kallsyms"]).status === 0;
  skip(!hasDataSymbols, "this kernel keeps no addresses of variables (CONFIG_KALLSYMS_ALL)");
  loadLikeBpftool(sandbox, fixture("load/typed-ksym"));
  expect(run(sandbox, "per_cpu")).toBe(42);
});

test("kfuncs are called, and a flavour of the wrong type is absent", ({ sandbox, skip }) => {
  skipOn61(skip, "open-coded iterators");
  loadLikeBpftool(sandbox, fixture("load/kfuncs"));
  expect(run(sandbox, "iterate")).toBe(55);
});

test("arena variables start with their values", ({ sandbox, skip }) => {
  skipOn61(skip, "arenas");
  const object = fixture("load/arena");
  const { stderr } = sandbox.bpftool(`prog load ${object} /none/none`);
  skip(/Operation not permitted|-EPERM/.test(stderr), "this kernel forbids arenas");
  loadLikeBpftool(sandbox, object);
  expect([run(sandbox, "add"), run(sandbox, "add")]).toEqual([411, 811]);
});

test("an exception reaches the program's callback", ({ sandbox, skip }) => {
  skipOn61(skip, "exceptions");
  loadLikeBpftool(sandbox, fixture("load/exception"));
  expect(run(sandbox, "throws")).toBe(1007);
});

test("a global function takes a tagged context, also where the kernel ignores the tag", ({
  sandbox,
}) => {
  loadLikeBpftool(sandbox, fixture("load/context-argument"));
  expect(run(sandbox, "passes_context")).toBe(70);
});

test("struct_ops maps load; BTF with a ? section is downgraded where it is refused", ({
  sandbox,
}) => {
  loadLikeBpftool(sandbox, fixture(KERNEL === "6.1" ? "load/struct-ops-old" : "load/struct-ops"));
  expect(sandbox.pins()).toContain("m/plain");
  expect(sandbox.pins()).not.toContain("m/spare");
});

test("a user namespace loads through the token of a delegating bpffs", ({ sandbox, skip }) => {
  skipOn61(skip, "BPF tokens");
  const load = (directory, env) =>
    sandbox.run(
      [nativeFixture("delegate"), directory, ...sandbox.tsbpfCommand, "batch", "file", "-"],
      {
        env,
        input: `prog load ${fixture("load/data")} ${directory}/sum
          prog run pinned ${directory}/sum data_in ${sandbox.file("packet", Buffer.alloc(64))}\n`,
      },
    );
  expect(load(BPFFS).stdout).toContain("Return value: 87654321");
  sandbox.sh("mkdir elsewhere");
  const elsewhere = sandbox.file("elsewhere");
  expect(load(elsewhere, { LIBBPF_BPF_TOKEN_PATH: elsewhere }).stdout).toContain("87654321");
  expect(load(elsewhere).stderr).toContain("Operation not permitted");
});
