import { copyFileSync, readFileSync } from "node:fs";
import { example, expect, test } from "../support/harness";
import { ROOT } from "../support/paths";
import { publicDeclarations } from "./declarations";
import { addModule, makeProject, typeErrors } from "./support";

function projectWithBindings(sandbox) {
  makeProject(sandbox);
  for (const name of ["syscall-events", "demo"])
    copyFileSync(example(name), sandbox.file(`${name}.bpf.o`));
  addModule(sandbox, "syscall-events", sandbox.ok("gen typescript syscall-events.bpf.o"));
}

test("the examples of the docs and of the declarations compile, and print what their comments say", ({
  sandbox,
}) => {
  projectWithBindings(sandbox);
  const page = ["docs/library.md", "docs/reference/library.md", "README.md"]

    .map((name) => readFileSync(`${ROOT}/${name}`, "utf8"))
    .join("");
  const sources = Array.from(page.matchAll(/^```ts\n(.*?)^```/gms), (hit) => hit[1]);
  const declared = publicDeclarations().flatMap(({ name, documented }) => {
    const [, example] = /^ \* @example\n(.*?)^ \*\//ms.exec(documented) ?? [];
    if (example) sources.push(example.replace(/^ \* ?/gm, ""));
    return example ? name : [];
  });
  expect(declared).toEqual([
    "BpfMap",
    "BpfObject",
    "Instance",
    "Link",
    "MapView",
    "Program",
    "RingBufferReader",
    "TypedMap",
  ]);
  for (const [index, source] of sources.entries()) {
    addModule(sandbox, `example${index}`, source);
    const promised = Array.from(source.matchAll(/console\.log\(.*\/\/ (.*)/g), (hit) => hit[1]);
    const { status, stdout, stderr } = sandbox.run(["node", `example${index}.js`], {
      env: { NO_COLOR: "1", FORCE_COLOR: undefined },
    });
    expect({ status, stderr }, source).toEqual({ status: 0, stderr: "" });
    const printed = stdout
      .replace(/pid: \d{2,}/g, "pid: 4242")
      .trimEnd()
      .split("\n");
    expect(printed.slice(0, promised.length), source).toEqual(promised);
  }
  expect(
    typeErrors(
      sandbox,
      sources.map((_, index) => `example${index}.ts`),
    ),
  ).toBe("");
});

test("with generated bindings, each wrong name or type fails in tsc", ({ sandbox }) => {
  projectWithBindings(sandbox);
  const mistakes = [
    "open().load({ globals: { target_pdi: 1 } });",
    'open().load({ globals: { target_pid: "one" } });',
    'bpf.program("on_syscal");',
    'bpf.typedMap("last_by_tread");',
    'bpf.typedMap("last_by_thread").set(1, { nubmer: 1n });',
    'bpf.typedMap("last_by_thread").get(1)?.comn;',
    'const calls: number = bpf.getGlobal("calls");',
    'bpf.events("events", "evnet");',
    'for await (const event of bpf.events("events", "event")) event.tid;',
  ];
  sandbox.file(
    "wrong.ts",
    ['import { open } from "./syscall-events.js"; const bpf = open().load();', ...mistakes].join(
      "\n",
    ),
  );
  const lines = typeErrors(sandbox, ["wrong.ts"]).match(/(?<=^wrong\.ts\()\d+/gm);
  expect(lines.map(Number)).toEqual(mistakes.map((_, index) => index + 2));
});
