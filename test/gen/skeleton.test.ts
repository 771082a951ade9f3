import { readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { HeaderContext } from "../../src/btf/c/header-context";
import { Definitions } from "../../src/btf/c/portable/definitions";
import { TypeRecords } from "../../src/btf/records";
import { linkObjects } from "../../src/gen/link/link";
import { outlineOf } from "../../src/gen/skeleton/outline";
import { generateSkeleton } from "../../src/gen/skeleton/skeleton";
import { generateSubskeleton } from "../../src/gen/skeleton/subskeleton";
import { parseObject } from "../../src/spec/object";
import { compare, expect, fixture, test } from "../support/harness";
import { ROOT } from "../support/paths";
import { libbpfToolsObjects, xdpToolsObjects } from "../support/real-objects";
import { compileSnippet, INCLUDES, LIBBPF } from "./support";

const FIXTURES = join(ROOT, "test/fixtures");
const STRICT = `-Wall -Wextra -Wundef -Werror ${INCLUDES}`;

test("a program sets globals, loads, runs, attaches and reads a map, as on bpftool's headers", ({
  sandbox,
}) => {
  // The library's variables move, since it is linked after another object.
  compileSnippet(sandbox, "first", "long before = 1, zero; const volatile long constant = 1;");
  const printed = (tool, compiler) =>
    sandbox.sh(`${tool} gen object whole.o first.o ${fixture("skeleton")}
      ${tool} gen skeleton whole.o > whole.skel.h
      ${tool} gen subskeleton ${fixture("skeleton")} name part > part.skel.h
      ${compiler} ${STRICT} -I. -I${FIXTURES} ${FIXTURES}/skeleton-user.c -x none ${LIBBPF} -o user
      ./user`);
  const expected = printed("$BPFTOOL", "gcc -x c");
  expect(expected).toContain("before: none 3 5 1 8\nafter: x 1 11150 1\nattached: 1 1\n");
  expect(printed("$TSBPF", "gcc -O2 -fsanitize=address,undefined -x c")).toBe(expected);
  expect(printed("$TSBPF", "clang++-19 -x c++")).toBe(expected);
  for (const compiler of ["clang-19 -x c", "g++ -x c++"]) {
    sandbox.sh(`${compiler} ${STRICT} -fsyntax-only -I. -I${FIXTURES} ${FIXTURES}/skeleton-user.c`);
  }
});

/** The members of a header's struct, without padding. */
function membersOf(header) {
  const body = /^struct \w+ \{\n(.*?)\n#ifdef __cplusplus/ms.exec(header)[1];
  return body.split("\n").filter((line) => line && !/char __(pad|unsupported)/.test(line));
}

/** Puts the variables' types before `headers`, as a user would, under names that nothing else has. */
function withTypes(bytes, prefix, headers) {
  const spec = parseObject(bytes);
  if (!spec.btf) return headers;
  const parts = [];
  const collect = (bytes) => parts.push(bytes.toString());
  const speller = new HeaderContext(new TypeRecords(spec.btf), collect).newSpeller();
  const definitions = new Definitions(speller);
  for (const { variables } of outlineOf(spec).sections) {
    for (const { type } of variables) definitions.require(type);
  }
  speller.draft.flush();
  const text = parts.join("").replace("typedef _Bool bool;", "");
  const defined =
    /(?<=^(struct|union|enum) )\w+|(?<=^(typedef .*|\}) \**)\w+(?=;)|(?<=^\t)\w+(?= =)/gm;
  const names = [...new Set(text.match(defined))];
  const forgotten = names.map((it) => `#undef ${it}\n`).join("");
  const renamed = names.map((it) => `#define ${it} ${prefix}_type_${it}\n`).join("");
  return forgotten + renamed + text + headers + forgotten;
}

test("every real object's skeleton has bpftool's members, and compiles as C and C++", ({
  sandbox,
}) => {
  const objects = [...xdpToolsObjects(), ...libbpfToolsObjects()];
  let source = "#include <errno.h>\n#include <stdlib.h>\n#include <bpf/libbpf.h>\n";
  for (const object of objects) {
    const bytes = linkObjects([{ name: object, bytes: readFileSync(object) }]);
    const name = `of_${basename(object).replace(/\W/g, "_")}`;
    const theirs = sandbox.bpftoolOk(
      `gen skeleton ${sandbox.file("linked.o", bytes)} name ${name}`,
    );
    const ours = generateSkeleton(bytes, name);
    expect(membersOf(ours), object).toEqual(membersOf(theirs));
    source += withTypes(bytes, name, ours + generateSubskeleton(bytes, `${name}_part`));
  }
  expect(objects.length).toBeGreaterThan(60);
  sandbox.file("all.c", source);
  for (const compiler of ["gcc -x c", "g++ -x c++"]) {
    sandbox.sh(`${compiler} ${STRICT} -fmax-errors=3 -fsyntax-only all.c`);
  }
});

test("struct_ops maps have settable members and links, and arenas their variables", ({
  sandbox,
}) => {
  compileSnippet(
    sandbox,
    "ops",
    `struct { __uint(type, BPF_MAP_TYPE_ARENA); __uint(map_flags, BPF_F_MMAPABLE); __uint(max_entries, 1); } heap SEC(".maps");
    int __attribute__((address_space(1))) shared = 5;
    struct tcp_congestion_ops { char name[5]; __u32 flags; void *other; void (*init)(void *); char last; };
    SEC("struct_ops") void one(void *ctx) {}
    SEC("struct_ops") void two(void *ctx) {}
    SEC(".struct_ops.link") struct tcp_congestion_ops algorithm = { "abc", 7, .init = one, .last = 9 };`,
  );
  const header = sandbox.ok("gen skeleton ops.o");
  expect(membersOf(header)).toEqual(membersOf(sandbox.bpftoolOk("gen skeleton ops.o")));
  sandbox.file(
    "user.c",
    `${header}\nint main(void) { struct ops *skel = ops__open(); struct ops__algorithm__tcp_congestion_ops *it = skel->struct_ops.algorithm;
      printf("%d %d %d %d %d %zu", it->flags, it->last, it->init == skel->progs.one, !skel->links.algorithm, skel->arena->shared, sizeof(*it));
      ops__destroy(skel); return 0; }`,
  );
  expect(sandbox.sh(`gcc ${STRICT} user.c ${LIBBPF} -o user; ./user`)).toBe("7 9 1 1 5 40");
});

test("an object without BTF, maps or programs still gives a skeleton", ({ sandbox }) => {
  compileSnippet(sandbox, "bare", "int value = 1;", "--target=bpf");
  compileSnippet(sandbox, "nothing", "");
  sandbox.sh("$TSBPF gen skeleton bare.o > all.c; $TSBPF gen skeleton nothing.o >> all.c");
  sandbox.sh(`gcc ${STRICT} -fsyntax-only all.c`);
  compare(sandbox, "gen subskeleton bare.o");
});

test("a type of another size in the user's program is a compile error", ({ sandbox }) => {
  sandbox.file(
    "user.c",
    `struct pair { char first; };\n${sandbox.ok(`gen skeleton ${fixture("skeleton")}`)}`,
  );
  const { stderr } = sandbox.run(["sh", "-c", `gcc ${INCLUDES} -fsyntax-only user.c`]);
  expect(stderr).toContain("data->pair has another size in the BPF object");
});

test("names in an object or on the command line never become C syntax", ({ sandbox }) => {
  const source = `int vvvvvvvv SEC(".data.*/ \\"x\\n") = 1; SEC("tc") int pppppppp(void *ctx) { return vvvvvvvv; }`;
  const text = readFileSync(sandbox.file(compileSnippet(sandbox, "odd", source)), "latin1");
  const renamed = text.replaceAll("vvvvvvvv", "1;\n#if 0").replaceAll("pppppppp", '"??/\\%s}');
  sandbox.file("7-odd.o", Buffer.from(renamed, "latin1"));
  const part = sandbox.ok(["gen", "subskeleton", "7-odd.o", "name", 'a"b;']);
  sandbox.file(
    "user.c",
    `${sandbox.ok("gen skeleton 7-odd.o")}${part}
    int main(void) { struct _7_odd *skel = _7_odd__open(); struct a_b_ *part = a_b___open(skel->obj);
      printf("%s %d", bpf_program__name(part->progs.______s_), skel->data_____x_->_1___if_0); return 0; }`,
  );
  expect(sandbox.sh(`gcc ${STRICT} -trigraphs user.c ${LIBBPF} -o user; ./user`)).toBe(
    '"??/\\%s} 1',
  );
});

test("wrong words and unusable files fail as in bpftool", ({ sandbox }) => {
  sandbox.file("text", "not an object, though long enough to be taken for one ".repeat(3));
  const object = fixture("basic");
  for (const words of [
    "",
    "missing",
    "text",
    `${object} name`,
    `${object} x y`,
    `${object} n a n b`,
  ]) {
    compare(sandbox, `gen skeleton ${words}`);
  }
  compare(sandbox, "gen subskeleton text");
  compare(sandbox, "-j gen subskeleton missing");
});
