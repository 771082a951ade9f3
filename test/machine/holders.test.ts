import { BPFFS, expect, fixture, nativeFixture, until } from "../support/harness";
import { loadFixture, pinned, tsbpfAll, veth } from "../support/network";
import { PINS, POD_UID, reaches, startProcess } from "../support/pods";
import { background, terminal } from "../views/support";
import { chainTexts, isLoaded, test } from "./support";

const holding = async (sandbox, pin) => {
  const pid = await startProcess(
    sandbox,
    `${nativeFixture("hold")} 1 0 ${pin} < <(sleep 9999) > held`,
  );
  await until(() => sandbox.sh("cat held"));
  return pid;
};

test("why finds the filter that a dead agent left in a pod, and unload removes just that", ({
  sandbox,
  node,
}) => {
  const { ids, pods } = node;
  const memory = (noun, id) => sandbox.bpftoolJson(`${noun} show id ${id}`).bytes_memlock;
  const filter = `attachment tc clsact/ingress eth0 in netns web [sleep(${pods.web.pid}), pod ${POD_UID}, container 3f2a9c41d07e]`;
  const program = sandbox.json(`prog why id ${ids.drop_8080}`);
  expect(chainTexts(program)).toEqual([filter]);
  expect(program.bytes_freed).toBe(memory("prog", ids.drop_8080) + memory("map", ids.flows));
  expect(sandbox.ok(`map why id ${ids.flows}`)).toContain(
    `  prog ${ids.drop_8080} drop_8080 <- ${filter}\nReleasing it frees 20.`,
  );

  const shared = sandbox.json(`map why pinned ${PINS}/packets_by_length`);
  expect(shared.chains.map((chain) => chain.map(({ kind }) => kind).join(" ")).sort()).toEqual([
    "pin",
    "program link pin",
    "program pin",
    "program program_array pin",
  ]);

  sandbox.sh(
    `${pods.web.enter} tc filter add dev eth0 ingress pref 49152 bpf direct-action object-pinned ${PINS}/to_pod`,
  );
  expect([reaches(sandbox, pods.web, 80), reaches(sandbox, pods.web, 8080)]).toEqual([true, false]);
  const planned = sandbox.json(`prog unload id ${ids.drop_8080} dry_run`);
  expect(reaches(sandbox, pods.web, 8080)).toBe(false);
  expect(sandbox.json(`prog unload id ${ids.drop_8080}`)).toEqual({ ...planned, unloaded: true });
  expect(isLoaded(sandbox, "prog", ids.drop_8080)).toBe(false);
  expect(reaches(sandbox, pods.web, 8080)).toBe(true);
  expect(sandbox.json("net show netns web")[0].tc.map(({ id }) => id)).toEqual([ids.to_pod]);
});

test("unload takes the node apart, hooks before pins, and leaves what others need", ({
  sandbox,
  node,
}) => {
  const { ids } = node;
  const refused = sandbox.tsbpf(`prog unload id ${ids.last_stage}`);
  expect(refused.status).toBe(255);
  expect(refused.stderr).toContain(
    `first_stage can tail-call it through slot 2 of map ${ids.stages} stages`,
  );
  expect(sandbox.bpftoolJson(`map dump id ${ids.stages}`)).toHaveLength(1);

  const expected = {
    first_stage: ["detach_link", "unpin", "unpin"],
    last_stage: ["clear_slot"],
    to_pod: ["detach_link", "unpin", "unpin"],
    from_batch: ["detach"],
    pod_egress: ["detach"],
    pod_ingress: ["detach_link", "unpin"],
  };
  for (const [name, actions] of Object.entries(expected)) {
    const { steps } = sandbox.json(`prog unload id ${ids[name]}`);
    expect(
      steps.map(({ action }) => action),
      name,
    ).toEqual(actions);
    expect(isLoaded(sandbox, "prog", ids[name]), name).toBe(false);
  }
  expect(sandbox.pins()).toEqual(["agent", "agent/packets_by_length", "agent/stages"]);
});

test("unload releases XDP, sockmap and flow dissector attachments, and a filter on a shared block", ({
  sandbox,
}) => {
  const idOf = loadFixture(sandbox, "hooks");
  veth(sandbox, "a");
  tsbpfAll(
    sandbox,
    `net attach xdpgeneric ${pinned("xdp_pass")} dev a0`,
    `link create ${pinned("xdp_pass")} ${BPFFS}/link dev a1 xdp`,
    `prog attach ${pinned("verdict")} stream_verdict ${pinned("sockets")}`,
    `link create ${pinned("message")} ${BPFFS}/message_link map ${pinned("sockets")}`,
    `prog attach ${pinned("dissector")} flow_dissector`,
    `link create ${pinned("tasks")} ${BPFFS}/iterator`,
  );
  sandbox.sh(`tc qdisc add dev lo ingress; tc filter add dev lo ingress chain 3 bpf object-pinned ${BPFFS}/tc_plain
    for device in a0 a1; do tc qdisc add dev $device ingress_block 7 clsact; done
    tc filter add block 7 bpf object-pinned ${BPFFS}/tc_plain`);
  for (const name of ["xdp_pass", "verdict", "message", "dissector", "tasks", "tc_plain"]) {
    const id = idOf(name);
    expect(sandbox.ok(`prog unload ${pinned(name)}`)).toContain(`prog ${id} ${name} is gone`);
    expect(isLoaded(sandbox, "prog", id), name).toBe(false);
  }
});

test("unload changes nothing if it cannot finish", async ({ sandbox }) => {
  const idOf = loadFixture(sandbox, "basic");
  const id = idOf("drop");
  sandbox.ok(`link create ${pinned("drop")} ${BPFFS}/link dev lo xdp`);
  const state = () => [sandbox.pins(), sandbox.bpftoolJson("net show")[0].xdp];
  const before = state();
  const refuses = (words, reason) => {
    const { status, stderr } = sandbox.tsbpf(`prog unload ${words}`);
    expect({ status, stderr }).toEqual({ status: 255, stderr: expect.stringContaining(reason) });
    expect(state()).toEqual(before);
  };

  const pid = await holding(sandbox, `${BPFFS}/link`);
  expect(chainTexts(sandbox.json(`prog why id ${id}`))).toContainEqual(
    expect.stringMatching(`^link \\d+ \\(xdp lo\\) <- process hold\\S*\\(${pid}\\)`),
  );
  refuses(`id ${id}`, `(${pid})`);
  refuses(`id ${id} dry_run`, "stop it first");
  expect(JSON.parse(sandbox.tsbpf(`-j prog unload id ${id}`).stdout).error).toContain(
    "stop it first",
  );
  sandbox.sh(`kill ${pid}; tail --pid=${pid} -s 0.05 -f /dev/null`);

  sandbox.sh(`mount -o remount,bind,ro ${BPFFS}`);
  refuses(`id ${id}`, `can't unpin ${BPFFS}/link: Read-only file system`);

  sandbox.sh(
    `mount -o remount,bind,rw ${BPFFS}; $BPFTOOL prog loadall ${fixture("basic")} ${BPFFS}/twin`,
  );
  before[0] = sandbox.pins();
  refuses("name drop", "several programs match this handle");
});

test("why follows outer maps, and says which holders cannot be seen when it finds none", async ({
  sandbox,
}) => {
  const idOf = loadFixture(sandbox, "load/nested");
  const [first, start] = [sandbox.bpftoolJson(`map show ${pinned("first")}`).id, idOf("start")];
  sandbox.sh(`rm ${BPFFS}/first`);
  expect(chainTexts(sandbox.json(`map why id ${first}`))).toEqual([
    expect.stringMatching(`^slot 0 of map \\d+ by_index <- pin ${BPFFS}/by_index$`),
    expect.stringMatching(
      `^slot 0 of map \\d+ by_index <- prog ${start} start <- pin ${BPFFS}/start$`,
    ),
  ]);

  // A route is a holder that the model does not have.
  sandbox.bpftoolOk(`prog load ${fixture("route")} ${BPFFS}/route`);
  const { id } = sandbox.bpftoolJson(`prog show ${pinned("route")}`);
  sandbox.sh(
    `ip route add 10.9.9.0/24 encap bpf xmit pinned ${BPFFS}/route dev lo; rm ${BPFFS}/route`,
  );
  const text = sandbox.ok(`prog why id ${id}`);
  expect(text).toContain("has no holder that can be seen.\nThese holders cannot be seen:\n");
  expect(text).toContain("routes (lightweight tunnels)");
  expect(sandbox.tsbpf(`prog unload id ${id}`).stderr).toContain("what holds it cannot be seen");
});

test("top maps shows memory, fill, growth and owners", async ({ sandbox, node }) => {
  const { ids, pods } = node;
  const top = background(sandbox, "--ndjson top maps interval 0.2 count 100");
  await top.printed("\n");
  sandbox.sh(
    `for size in 1 2 3 4; do head -c $((500 + size)) /dev/zero > /dev/udp/${pods.db.address}/9; done`,
  );
  const used = sandbox.bpftoolJson(`map dump id ${ids.packets_by_length}`).length;
  const samples = () => top.output.stdout.split("\n").slice(0, -1).map(JSON.parse);
  const row = ({ maps }, name) => maps.find(({ id }) => id === ids[name]);
  await until(() => row(samples().at(-1), "packets_by_length").used >= used);

  const last = samples().at(-1);
  const { bytes_memlock } = sandbox.bpftoolJson(`map show id ${ids.flows}`);
  expect(row(last, "flows")).toMatchObject({ bytes_memlock, used: 0, owner: `pod ${POD_UID}` });
  expect(last.owners).toContainEqual({ owner: `pod ${POD_UID}`, maps: 1, bytes_memlock });
  const counts = row(last, "packets_by_length");
  expect(counts).toMatchObject({ fill_percent: 5 * counts.used, owner: `pins in ${PINS}` });
  const [first, ...later] = samples();
  const grown = later.reduce(
    (sum, it) => sum + it.seconds * row(it, "packets_by_length").growth_per_second,
    0,
  );
  expect(grown).toBeCloseTo(counts.used - row(first, "packets_by_length").used, 1);
  expect(grown).toBeGreaterThan(3.9);

  expect(sandbox.ok("top maps interval 0.01 count 1")).toMatch(
    new RegExp(`hash +flows +20\\.\\d MB +0 +5000 +0 +0 +pod ${POD_UID}`),
  );
  expect(sandbox.tsbpf("top maps sort cpu").stderr).toContain("the keys are memory, fill, growth,");
});

test("top maps redraws a terminal, and sorts at a key", async ({ sandbox }) => {
  const shell = await terminal(sandbox, 120, 30);
  shell.type("$TSBPF top maps interval 0.1");
  await shell.shows(/maps .* by memory\n[\s\S]*GROWTH\/S/);
  shell.press("f");
  await shell.shows(/by fill/);
  shell.press("q");
  await until(() => shell.state("#{alternate_on}") === "0");
});
