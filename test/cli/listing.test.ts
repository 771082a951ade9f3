// kernels: host 6.1

import { enableStatistics } from "../../src/monitor/activity";
import { BPFFS, compare, expect, fixture, KERNEL, test } from "../support/harness";

/** Loads an object into the directory `name`, and gives the ids of its programs. */
function load(sandbox, name, object = fixture(name)) {
  sandbox.bpftoolOk(`prog loadall ${object} ${BPFFS}/${name}`);
  const pins = sandbox.pins().filter((pin) => pin.startsWith(`${name}/`));
  return pins.map((pin) => sandbox.bpftoolJson(`prog show pinned ${BPFFS}/${pin}`).id);
}

test("a listing has run counts and times", ({ sandbox, skip }) => {
  skip(KERNEL === "host", "statistics are for the whole machine, so only guests collect them");
  const ids = load(sandbox, "basic");
  using _ = enableStatistics();
  const packet = sandbox.file("packet", Buffer.alloc(64));
  sandbox.bpftoolOk(`prog run pinned ${BPFFS}/basic/drop data_in ${packet} repeat 1000`);
  expect(compare(sandbox, "prog show --json", { ids }).stdout).toContain('"run_cnt":1000,');
});

test("a listing that standard output takes only in part is finished, or is an error", ({
  sandbox,
}) => {
  const line = (_, i) => `prog loadall ${fixture("basic")} ${BPFFS}/${i}\n`;
  sandbox.bpftool("batch file -", { input: Array.from({ length: 10 }, line).join("") });
  const narrow = sandbox.file(
    "narrow.py",
    `import fcntl, os, sys
fcntl.fcntl(1, fcntl.F_SETPIPE_SZ, 4096)
os.set_blocking(1, False)
os.execvp(sys.argv[1], sys.argv[1:])`,
  );
  const text = sandbox.sh(`python3 ${narrow} $TSBPF -j prog | cat`);
  expect(text.length).toBeGreaterThan(4096);
  expect(JSON.parse(text).length).toBeGreaterThanOrEqual(20);
  expect(sandbox.run(["bash", "-c", "$TSBPF -j prog > /dev/full"])).toMatchObject({
    status: 255,
    stderr: "Error: can't write to standard output: No space left on device\n",
  });
});
