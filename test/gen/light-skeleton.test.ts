import { readFileSync } from "node:fs";
import { join } from "node:path";
import { generateLightSkeleton } from "../../src/gen/light/skeleton";
import { compileSource } from "../support/fixtures";
import { expect, fixture, test } from "../support/harness";
import { CACHE, REFERENCE, ROOT } from "../support/paths";
import { makeKey } from "./signing-kit";
import { INCLUDES } from "./support";

const FIXTURES = join(ROOT, "test/fixtures");
const STRICT = "-Wall -Wextra -Wundef -Werror";
// libbpf's own headers do not pass those.
const SYSTEM = INCLUDES.replaceAll("-I", "-isystem ");

/** libbpf 1.4, Debian testing's (1.7 or later), and any other directories with `bpf/` in them that LIBBPF_HEADERS lists. */
const HEADERS = [
  join(REFERENCE, "usr/include"),
  join(CACHE, "libbpf-forky/usr/include"),
  ...(process.env.LIBBPF_HEADERS?.split(":") ?? []),
];

test("a program without libbpf sets globals, loads, runs, attaches and reads a map", ({
  sandbox,
}) => {
  sandbox.sh(`$TSBPF -L gen skeleton ${fixture("light")} name light > light.lskel.h`);
  for (const compiler of [
    "gcc -O2 -fsanitize=address,undefined -x c",
    `clang++-19 -x c++ -isystem ${HEADERS[1]}`,
  ]) {
    const printed = sandbox.sh(
      `${compiler} ${STRICT} ${SYSTEM} -I. ${FIXTURES}/light-user.c -o user; ./user`,
    );
    expect(printed).toBe(
      "returned 7, map 123, total 123, resized 1, CO-RE 1, attached 0 1 0\nnext fd 3\n",
    );
  }
});

test("signed or not, it compiles with each release's headers", ({ sandbox }) => {
  makeKey(sandbox.directory, "rsa");
  const empty = compileSource(sandbox, "empty", "");
  const signed = `$TSBPF -S -k rsa.key -i rsa.crt gen skeleton ${fixture("light")}`;
  const text = sandbox.sh(`($TSBPF -L gen skeleton ${fixture("light-targets")}
    $TSBPF -L gen skeleton ${empty}
    ${signed} name newer
    ${signed} name older signature instructions) | tee all.h`);
  for (const directory of HEADERS) {
    for (const compiler of ["gcc -x c", "g++ -x c++", "clang-19 -x c"]) {
      sandbox.sh(`echo '#include "all.h"' |
        ${compiler} ${STRICT} -isystem ${directory} ${SYSTEM} -fsyntax-only -`);
    }
  }
  // The others have changed their arguments or their meaning since 1.4.
  expect(new Set(text.match(/\b(skel_\w+|bpf_load_and_run)(?=\()/g))).toEqual(
    new Set(["skel_sys_bpf", "skel_closenz", "skel_raw_tracepoint_open", "skel_link_create"]),
  );
});

test("it has the members and functions of bpftool's", ({ sandbox }) => {
  makeKey(sandbox.directory, "rsa");
  const interfaceOf = (header) => ({
    members: /^struct \w+ \{\n(.*?)\n\};/ms
      .exec(header)[1]
      .split("\n")
      .filter((line) => !/char __pad|\/\*|last_step|errstr/.test(line)),
    functions: Array.from(
      header.matchAll(
        /^(?:static .*[ *])?(\w+__(?:open|open_and_load|load|attach|detach|destroy))\(/gm,
      ),
      ([, name]) => name,
    ).sort(),
  });
  for (const flags of ["-L", "-S -k rsa.key -i rsa.crt"]) {
    for (const name of ["light", "light-targets", "load/data", "load/kconfig"]) {
      const line = `${flags} gen skeleton ${fixture(name)}`;
      const expected = interfaceOf(sandbox.bpftoolOk(line));
      expect(expected.functions.length).toBeGreaterThan(6);
      expect(interfaceOf(sandbox.ok(line)), line).toEqual(expected);
    }
  }
});

test("generating needs no privilege and no bpf(2), and says what it took from this machine", ({
  sandbox,
}) => {
  const object = compileSource(
    sandbox,
    "local",
    `extern int LINUX_KERNEL_VERSION __kconfig;
     struct { __uint(type, BPF_MAP_TYPE_PERF_EVENT_ARRAY); __type(key, int); __type(value, int); } events SEC(".maps");
     SEC("xdp") int version(void *ctx) { return LINUX_KERNEL_VERSION; }`,
  );
  const unprivileged = "setpriv --inh-caps=-all --bounding-set=-all --no-new-privs";
  const notes = sandbox.sh(
    `strace -f -qq -e trace=bpf -o calls ${unprivileged} $TSBPF -L gen skeleton ${object} 2>&1 >out.h`,
  );
  expect(notes).toMatch(/another machine: LINUX_KERNEL_VERSION, \d+ CPUs for map 'events'\n$/);
  expect(readFileSync(sandbox.file("calls"), "utf8")).not.toContain("bpf(");

  const bytes = readFileSync(fixture("light"));
  expect(sandbox.ok(`-L gen skeleton ${fixture("light")} name x`)).toBe(
    generateLightSkeleton(bytes, "x"),
  );
});
