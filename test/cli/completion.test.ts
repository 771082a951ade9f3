import { symlinkSync } from "node:fs";
import { BPFFS, describe, expect, fixture, test, until } from "../support/harness";
import { TSBPF } from "../support/paths";

/** A space and shell syntax, which a completion must quote and never run. */
const ODD_PIN = `${BPFFS}/odd $(touch ran):x`;

function load(sandbox) {
  sandbox.bpftoolOk(`prog loadall ${fixture("basic")} ${BPFFS}/p pinmaps ${BPFFS}/m`);
  return sandbox.bpftoolJson(`prog show pinned ${BPFFS}/p/count_packets_by_length`);
}

/** What is offered at the end of a line. It starts with `files` if their names are too. */
function offered(sandbox, line) {
  const [mode, ...lines] = sandbox
    .ok(["completion", "words", "--", ...line.split(" ")])
    .trimEnd()
    .split("\n");
  return [...(mode === "files" ? [mode] : []), ...lines.map((it) => it.split("\t")[0])];
}

test.for([
  ["pr", ["prog", "prune"]],
  ["prog lo", ["load", "loadall"]],
  ["p d ", ["xlated", "jited"]],
  ["-j map --pretty dump ", ["id", "pinned", "name", "file"]],
  ["map freeze id 1 ", []],
  ["map dump id 1 sort bytes d", ["desc"]],
  ["map update id 1 key 1 2 value 3 ", ["any", "exist", "noexist", "as", "types", "per_cpu"]],
  ["prog dump xlated id 1 linum opcodes ", ["file", "visual"]],
  ["prog load a b map idx 0 id 1 pinmaps c m", ["map"]],
  ["prog load a b type xdp.frags/", ["xdp.frags/devmap", "xdp.frags/cpumap"]],
  ["prog load ", ["files"]],
  ["net detach xdp dev l", ["lo"]],
  ["btf -B ", ["files"]],
  ["map --nd", ["--ndjson"]],
  ["nonsense ", []],
])("after '%s' come %j", ([line, expected], { sandbox }) => {
  expect(offered(sandbox, line)).toEqual(expected);
});

test("ids, names, tags and pins are those that bpftool sees", ({ sandbox }) => {
  const { id, tag, name, map_ids, btf_id } = load(sandbox);
  expect(offered(sandbox, "prog show id ")).toContain(`${id}`);
  expect(offered(sandbox, "prog show tag ")).toContain(tag);
  expect(offered(sandbox, "prog show name count_packets_by")).toEqual([name]);
  expect(offered(sandbox, "map dump id ")).toEqual(expect.arrayContaining(map_ids.map(String)));
  expect(offered(sandbox, "btf dump id ")).toContain(`${btf_id}`);
  expect(offered(sandbox, `prog show pinned ${BPFFS}/`).sort()).toEqual([
    `${BPFFS}/p/${name}`,
    `${BPFFS}/p/drop`,
  ]);
});

const SHELLS = {
  bash: ["bash --norc", "PS1=ready\\>; source <(tsbpf completion bash)"],
  zsh: ["zsh -f", "PS1=ready\\>; autoload compinit; compinit -uD; source <(tsbpf completion zsh)"],
  fish: [
    "fish --no-config",
    "function fish_prompt; echo ready\\>; end; tsbpf completion fish | source",
  ],
};

describe.for(Object.entries(SHELLS))("in %s", ([, [shell, setUp]]) => {
  test("Tab completes a command, a live name, an odd pin and a file", async ({ sandbox }) => {
    const { id } = load(sandbox);
    sandbox.bpftoolOk(["prog", "pin", "id", id, ODD_PIN]);
    symlinkSync(TSBPF, sandbox.file("tsbpf"));
    sandbox.file("commands of mine", "version\n");

    const env = {
      PATH: `${sandbox.directory}:${process.env.PATH}`,
      HOME: sandbox.directory,
      TERM: "xterm",
    };
    const terminal = sandbox.spawn(["script", "--quiet", "--command", shell, "/dev/null"], { env });
    let screen = "";
    terminal.stdout.on("data", (text) => (screen += text));
    const type = async (keys, outcome) => {
      screen = "";
      terminal.stdin.write(keys);
      await until(() => screen.includes(outcome), `'${outcome}' after '${keys}'`).catch((error) => {
        throw new Error(`${error.message}\n${screen}`);
      });
    };
    // Keys that arrive before the line editor is back would be read without completion.
    const run = async (keys, outcome) => {
      await type(keys, outcome);
      await until(() => screen.slice(screen.indexOf(outcome)).includes("ready>"));
    };

    await run(`${setUp}; printf 'set%s\\n' up\r`, "setup");
    await run("tsbpf pro\tsho\tna\tcount_packets_by\t\r", `${id}: xdp`);
    await run(`tsbpf prog show pinned ${BPFFS}/o\t\r`, `${id}: xdp`);
    await run("tsbpf batch file comm\t\r", "processed 1 commands");
    expect(sandbox.sh("ls")).not.toMatch(/^ran/m);
  });
});
