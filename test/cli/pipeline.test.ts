import { BPFFS, expect, test } from "../support/harness";
import { TSBPF } from "../support/paths";

const COUNT = 1500;

/** Enough maps of one name that their listing overfills a pipe. Gives the command that lists them. */
function manyMaps(sandbox) {
  const name = `m${sandbox.pid}`;
  const create = (_, i) =>
    `map create ${BPFFS}/${i} type array key 4 value 4 entries 1 name ${name}\n`;
  sandbox.bpftool("batch file -", { input: Array.from({ length: COUNT }, create).join("") });
  return `$TSBPF -j map show name ${name}`;
}

test("output survives a slow or non-blocking reader, and a closed one ends it quietly", ({
  sandbox,
}) => {
  const list = manyMaps(sandbox);
  expect(JSON.parse(sandbox.sh(`${list} | (sleep 1; cat)`))).toHaveLength(COUNT);
  const nonBlocking = `python3 -c 'import os, sys; os.set_blocking(1, False); os.execvp(sys.argv[1], sys.argv[1:])'`;
  expect(JSON.parse(sandbox.sh(`${nonBlocking} ${list} | (sleep 1; cat)`))).toHaveLength(COUNT);
  const closed = sandbox.run(["bash", "-c", `${list} | head -c 1; echo " $PIPESTATUS"`]);
  expect(closed).toMatchObject({ stdout: "[ 141\n", stderr: "" });
});

test("a full disk is an error", ({ sandbox }) => {
  const { status, stderr } = sandbox.run(["bash", "-c", "$TSBPF version > /dev/full"]);
  expect(stderr).toBe("Error: can't write to standard output: No space left on device\n");
  expect(status).toBe(255);
});

test("without privilege it fails as bpftool does, and a terminal is told what is missing", ({
  sandbox,
}) => {
  const without = "setpriv --bounding-set=-sys_admin,-bpf,-perfmon,-net_admin --inh-caps=-all";
  const observe = (tool, line) => sandbox.run(["bash", "-c", `${without} ${tool} ${line}`]);
  for (const line of [
    "prog show",
    "-j prog show",
    "-p map show",
    "prog show id 1",
    "map show name x",
  ]) {
    const expected = observe("$BPFTOOL", line);
    expect(expected.status).toBe(255);
    expect(observe("$TSBPF", line)).toEqual(expected);
  }
  const onTerminal = sandbox.run(["script", "-qec", `${without} ${TSBPF} prog show`, "/dev/null"]);
  expect(onTerminal.stdout).toMatch(/Operation not permitted\r\n.*lacks CAP_SYS_ADMIN/);
});
