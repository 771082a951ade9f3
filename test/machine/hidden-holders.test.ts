import { existsSync } from "node:fs";
import { BPFFS, expect, nativeFixture, until } from "../support/harness";
import { loadFixture, pinned, tsbpfAll } from "../support/network";
import { startProcess } from "../support/pods";
import { chainTexts, findingsOn, isLoaded, test } from "./support";

async function holding(sandbox, words, options = {}) {
  const pid = await startProcess(sandbox, `${nativeFixture("hidden-holder")} ${words}`, options);
  await until(() => existsSync(sandbox.file("held")));
  return pid;
}

function loadChain(sandbox) {
  const idOf = loadFixture(sandbox, "unlisted-caller");
  const names = ["middle", "leaf"];
  tsbpfAll(
    sandbox,
    ...names.map((it) => `map update ${pinned(`to_${it}`)} key 0 0 0 0 value ${pinned(it)}`),
  );
  return { entry: idOf("entry"), middle: idOf("middle"), leaf: idOf("leaf") };
}

test("a socket's filter is in use, and keeps what it tail-calls", async ({ sandbox }) => {
  const ids = loadChain(sandbox);
  await holding(sandbox, `socket ${BPFFS}/entry`);
  sandbox.sh(`rm ${BPFFS}/entry`);
  for (const name of ["middle", "leaf"]) {
    const { status, stderr } = sandbox.tsbpf(`prog unload ${pinned(name)}`);
    expect(status).toBe(255);
    expect(stderr).toMatch(
      new RegExp(
        `prog ${ids.entry} entry can tail-call it .* to_${name}, and is in use by a holder`,
      ),
    );
    expect(sandbox.bpftoolJson(`map dump ${pinned(`to_${name}`)}`)).toHaveLength(1);
  }

  sandbox.ok(`map delete ${pinned("to_leaf")} key 0 0 0 0`);
  const { id } = sandbox.bpftoolJson(`map show ${pinned("to_leaf")}`);
  expect(findingsOn(sandbox, `map:${id}`).findings).toMatchObject([
    { check: "empty_program_array", severity: "warning" },
  ]);
});

test("unload leaves a slot alone if a pinned caller is also on a socket", async ({ sandbox }) => {
  const ids = loadChain(sandbox);
  await holding(sandbox, `socket ${BPFFS}/entry`);
  const before = sandbox.pins();
  const refusal = new RegExp(
    `prog ${ids.entry} entry can tail-call .* a holder that cannot be seen.* or run (.*)`,
  );
  expect(sandbox.tsbpf(`prog unload id ${ids.leaf} dry_run`).stderr).toMatch(refusal);
  const { status, stderr } = sandbox.tsbpf(`prog unload id ${ids.leaf}`);
  expect(status).toBe(255);
  expect(sandbox.pins()).toEqual(before);
  expect(sandbox.bpftoolJson(`map dump ${pinned("to_leaf")}`)).toHaveLength(1);

  sandbox.ok(refusal.exec(stderr)[1]);
  sandbox.ok(`prog unload id ${ids.leaf}`);
  expect(isLoaded(sandbox, "prog", ids.leaf)).toBe(false);
});

test("a program that an unseen holder keeps loses no pin and no slot", async ({ sandbox }) => {
  const { leaf } = loadChain(sandbox);
  await holding(sandbox, `socket ${BPFFS}/leaf`);
  tsbpfAll(sandbox, `prog unload ${pinned("entry")}`, `prog unload ${pinned("middle")}`);
  sandbox.sh(`chown 7:8 ${BPFFS}/leaf; chmod 640 ${BPFFS}/leaf`);
  const state = () =>
    sandbox.sh(`stat -c '%a %u %g' ${BPFFS}/leaf; $BPFTOOL prog show ${pinned("leaf")}
      $BPFTOOL map dump ${pinned("to_leaf")}`);
  const before = state();
  expect(sandbox.tsbpf(`prog unload id ${leaf}`)).toMatchObject({
    status: 255,
    stderr: expect.stringMatching(/what holds it cannot be seen/),
  });
  expect(sandbox.json(`prune ${BPFFS}`).kept).toContainEqual({
    path: `${BPFFS}/leaf`,
    reason: "its object has a holder that cannot be seen",
  });
  expect(state()).toBe(before);
}, 60_000);

test("a process whose main thread has exited is seen, with its namespaces", async ({ sandbox }) => {
  const idOf = loadFixture(sandbox, "pods");
  const [held, hooked] = [idOf("to_pod"), idOf("last_stage")];
  const pid = await holding(sandbox, `thread ${BPFFS}/to_pod`, {
    unshare: ["--net", "--mount"],
    setup: `mkdir inner; mount -t bpf bpf inner; $BPFTOOL prog pin id ${hooked} inner/kept
      $BPFTOOL net attach xdpgeneric id ${hooked} dev lo`,
  });
  await until(() => sandbox.sh(`cat /proc/${pid}/status`).includes("zombie"));
  const named = `hidden-holder\\S*\\(${pid}\\)`;

  expect(chainTexts(sandbox.json(`prog why id ${held}`))).toEqual([
    `pin ${BPFFS}/to_pod`,
    expect.stringMatching(`^process ${named}`),
  ]);
  expect(sandbox.tsbpf(`prog unload id ${held}`)).toMatchObject({
    status: 255,
    stderr: expect.stringMatching(`process ${named}.* holds it`),
  });
  expect(sandbox.pins()).toContain("to_pod");

  expect(chainTexts(sandbox.json(`prog why id ${hooked}`))).toEqual([
    expect.stringMatching(`^attachment xdp lo in netns pid ${pid} `),
    expect.stringMatching(`^pin /proc/\\d+/root/.*/inner/kept .mount namespace of ${named}`),
    `pin ${BPFFS}/last_stage`,
  ]);
  expect(sandbox.json(`net show netns pid ${pid}`)[0].xdp).toMatchObject([{ id: hooked }]);
  sandbox.ok(`prog unload id ${hooked}`);
  expect(isLoaded(sandbox, "prog", hooked)).toBe(false);
});

test("a pin's second name hides no holder, and prune takes any mount of a bpffs", async ({
  sandbox,
}) => {
  loadChain(sandbox);
  await holding(sandbox, `socket ${BPFFS}/entry`);
  sandbox.sh(`ln ${BPFFS}/entry ${BPFFS}/again; mkdir other; mount --bind ${BPFFS} other`);
  sandbox.ok(`map create ${BPFFS}/idle type hash key 4 value 4 entries 4 name idle`);
  sandbox.ok("prune other yes");
  expect(sandbox.pins()).not.toContain("idle");
  expect(sandbox.pins()).toEqual(
    expect.arrayContaining(["entry", "again", "to_middle", "to_leaf"]),
  );
});
