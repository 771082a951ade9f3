import { compare, expect, test } from "../support/harness";

function onTerminal(sandbox, args) {
  const command = `${sandbox.tsbpfCommand.join(" ")} ${args}`;
  return sandbox.run(["script", "--quiet", "--return", "--command", command, "/dev/null"]);
}

test.for([
  ["porg", "prog"],
  ["map dupm id 1", "dump"],
  ["prog verif x.o", "verify"],
  ["map dump pined /x", "pinned"],
  ["prog load a b tpye xdp", "type"],
  ["prog --jsno", "--json"],
])("on a terminal, '%s' ends with the word %s", ([args, word], { sandbox }) => {
  const { stdout, status } = onTerminal(sandbox, args);
  expect(stdout.trimEnd().split("\r\n").at(-1)).toBe(`Did you mean '${word}'?`);
  expect(status).toBe(255);
});

test.for(["xyzzy", "map dump id 0", "-j map dupm"])(
  "'%s' gets no suggestion",
  (args, { sandbox }) => {
    const { stdout, status } = onTerminal(sandbox, args);
    expect(status).toBe(255);
    expect(stdout).not.toContain("Did you mean");
  },
);

test("off a terminal, a mistyped word gets only bpftool's error", ({ sandbox }) => {
  expect(compare(sandbox, "map dump pined /x").stderr).toMatch(/^Error: [^\n]*\n$/);
});
