import COMMANDS from "../../src/cli/commands";
import { parseArguments } from "../../src/cli/grammar/argument";
import { Words } from "../../src/cli/grammar/words";
import { expect, test } from "../support/harness";

test("every example is a whole line of its command", () => {
  for (const [name, { example, args }] of Object.entries(COMMANDS)) {
    expect(`${example} `.startsWith(`${name} `), example).toBe(true);
    const words = new Words(example.slice(name.length).split(" ").filter(Boolean), {
      warn() {},
      leaveBpftool() {},
    });
    parseArguments(args, words);
    expect(words.remaining, example).toBe(0);
  }
});

test("--help describes the command, the noun or the tool that the words name", ({ sandbox }) => {
  const help = (words) => sandbox.tsbpf(`${words} --help`);
  const { status, stderr } = help("m du");
  expect(status).toBe(0);
  expect(stderr).toMatch(
    /^Usage: tsbpf map dump {MAP .*\n\nPrint .*MAP := .*Example:\n {2}tsbpf map dump name counts\n/s,
  );
  expect(help("top").stderr).toMatch(/^Usage: tsbpf top /);
  expect(help("map").stderr).toBe(sandbox.tsbpf("map help").stderr);
  expect(help("").stderr).toBe(sandbox.tsbpf("help").stderr);
  expect(help("").stderr).not.toContain(":=");
  expect(help("trace").stderr).toContain("TARGET :=");
});
