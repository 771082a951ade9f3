import * as fs from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { BPFFS, expect, fixture } from "../support/harness";
import {
  loadExample,
  loadFixture,
  ownNetfilter,
  peer,
  pinned,
  tsbpfAll,
  veth,
} from "../support/network";
import { PINS } from "../support/pods";
import { test } from "./support";

/** Runs tsbpf as nobody, with no BPF object, namespace or process of the node in sight. */
function elsewhere(sandbox, line, file = "node.tar") {
  const script = `mount -t tmpfs tmpfs ${BPFFS} && exec setpriv --reuid=65534 --regid=65534 --clear-groups "$@"`;
  const argv = [...sandbox.tsbpfCommand, "--from", file, ...line.split(" ")];
  return sandbox.run([
    "unshare",
    "--net",
    "--mount",
    "--pid",
    "--fork",
    "--mount-proc",
    "sh",
    "-c",
    script,
    "sh",
    ...argv,
  ]);
}

/** Unpacks a snapshot with tar, lets a script change it, and packs it again with fresh checksums. */
function repack(sandbox, script) {
  sandbox.sh(`rm -rf parts; mkdir parts; tar -xf node.tar -C parts; cd parts; ${script}
    names=$(tar -tf ../node.tar | grep -v SHA256SUMS); sha256sum $names > SHA256SUMS
    tar -cf ../changed.tar $names SHA256SUMS; chmod 644 ../changed.tar`);
  return "changed.tar";
}

test("--from answers as the machine did, without root and far from it", ({ sandbox, node }) => {
  const { ids, pods, podCgroup } = node;
  sandbox.bpftoolOk(`prog loadall ${fixture("load/calls")} ${BPFFS}/calls`);
  sandbox.bpftoolOk(`prog loadall ${fixture("basic")} ${BPFFS}/basic`);
  const called = sandbox.pins().find((it) => it.startsWith("calls/"));
  const link = sandbox.json(`link show pinned ${PINS}/xdp_link`).id;
  const { btf_id } = sandbox.bpftoolJson(`prog show id ${ids.drop_8080}`);
  sandbox.file("node.tar", "an older file");
  sandbox.ok("snapshot file node.tar");
  expect(fs.statSync(sandbox.file("node.tar")).mode & 0o777).toBe(0o600);
  expect(
    sandbox.sh(
      "mkdir parts; tar -xf node.tar -C parts; cd parts; sha256sum --quiet -c SHA256SUMS; cat VERSION",
    ),
  ).toBe("tsbpf snapshot 2\n");
  expect(sandbox.sh(`$BPFTOOL btf dump file parts/btf/${btf_id}.btf`)).toBe(
    sandbox.bpftoolOk(`btf dump id ${btf_id}`),
  );
  fs.chmodSync(sandbox.file("node.tar"), 0o644);

  const lines = `prog show ${pinned("basic/count_packets_by_length")}
    -j -f prog show ${pinned("basic/count_packets_by_length")}
    --table prog show id ${ids.drop_8080}
    -f map show pinned ${PINS}/packets_by_length
    -p map show id ${ids.stages}
    -f link show id ${link}
    -j link show pinned ${PINS}/to_pod_link
    btf show id ${btf_id}
    net show
    net show netns all
    --table net show netns web dev eth0
    net show netns pid ${pods.db.pid}
    cgroup tree ${sandbox.cgroup()}
    -j cgroup show ${podCgroup}
    perf show
    token show
    prog dump xlated id ${ids.drop_8080} linum opcodes
    -j prog dump xlated id ${ids.first_stage}
    prog dump xlated ${pinned(called)} visual
    prog why id ${ids.pod_ingress}
    -j map why id ${ids.packets_by_length}
    graph id ${ids.last_stage}`.split(/\n\s*/);
  // The order of a BTF's users depends on how many the whole machine has.
  // Other tests' netfilter links are listed too, and come with a warning.
  const mask = (text) =>
    ownNetfilter()(text)
      .replace(/^.*a netfilter link does not tell.*\n/gm, "")
      .replace(/^\tnetfilter: .*\n/gm, "")
      .replace(/(?<=(prog|map)_ids )[\d,]+/g, (ids) => ids.split(",").sort().join());
  for (const line of lines) {
    const [live, recorded] = [sandbox.tsbpf(line), elsewhere(sandbox, line)];
    expect([live.status, recorded.status], line).toEqual([0, 0]);
    expect(mask(recorded.stdout), line).toBe(mask(live.stdout));
    expect(mask(recorded.stderr), line).toBe(mask(live.stderr));
  }

  // Others may load and unload meanwhile, so of these only the node's own records are compared.
  const unattached = sandbox.bpftoolJson(`prog show ${pinned("basic/drop")}`).id;
  for (const [line, id] of [
    ["-j doctor", unattached],
    ["-j prog show", ids.to_pod],
    ["-j map show name packets_by_length", ids.packets_by_length],
  ]) {
    const own = ({ stdout }) =>
      [JSON.parse(stdout)]
        .flat()
        .filter((it) => it.id === id && it.kind !== "map" && it.kind !== "link")
        // A snapshot's ids may mean other objects now, so it gives no command.
        .map(({ remedy, advice, ...rest }) => rest);
    expect(own(elsewhere(sandbox, line)), line).toEqual(own(sandbox.tsbpf(line)));
    expect(own(elsewhere(sandbox, line)), line).toHaveLength(1);
  }
  const { helpers, ...features } = sandbox.json("feature probe");
  expect(JSON.parse(elsewhere(sandbox, "-j feature probe").stdout)).toEqual(features);
}, 120_000);

test("--from keeps metadata, the values of sockets, and links of every kind", async ({
  sandbox,
}) => {
  sandbox.bpftoolOk(`prog load ${fixture("maps/values")} ${BPFFS}/described`);
  loadFixture(sandbox, "hooks", "hooks");
  const links = ["message", "dissector", "tasks"].map((name) => `${BPFFS}/${name}_link`);
  tsbpfAll(
    sandbox,
    loadExample("socket-storage"),
    `cgroup attach ${sandbox.cgroup()} egress ${pinned("count_sent")}`,
    `link create ${pinned("hooks/message")} ${links[0]} map ${pinned("hooks/sockets")}`,
    `link create ${pinned("hooks/dissector")} ${links[1]} netns`,
    `link create ${pinned("hooks/tasks")} ${links[2]}`,
  );
  await peer(sandbox)(`
    listener = create_server(("127.0.0.1", 8000))
    join("${sandbox.cgroup()}")
    kept = connection(listener)`);
  sandbox.sh("$TSBPF snapshot file node.tar 2> /dev/null; chmod 644 node.tar");
  const shown = [
    `prog show ${pinned("described")}`,
    `sock show ${pinned("sent")}`,
    ...links.map((it) => `link show pinned ${it}`),
  ];
  expect(sandbox.ok(shown[0])).toContain("\tmetadata:\n");
  expect(sandbox.ok(shown[1])).toContain('value {"packets":2,');
  for (const line of shown.flatMap((it) => [it, `-j ${it}`])) {
    expect(elsewhere(sandbox, line), line).toEqual({ ...sandbox.tsbpf(line), status: 0 });
  }
});

test("with entries, --from dumps maps as the machine did", ({ sandbox }) => {
  const name = `twin${sandbox.directory.slice(-6)}`;
  loadFixture(sandbox, "pods");
  tsbpfAll(
    sandbox,
    `map create ${BPFFS}/a type percpu_hash key 4 value 8 entries 4 name ${name}`,
    `map create ${BPFFS}/b type array key 4 value 2 entries 3 name ${name}`,
    `map create ${BPFFS}/large type array key 4 value 1000 entries 6000 name large`,
    `map update ${pinned("large")} key 111 23 0 0 value ${"9 ".repeat(1000)}`,
    `map update ${pinned("a")} key 1 0 0 0 value 7 0 0 0 0 0 0 0`,
    ...[60, 70, 80].map(
      (key) =>
        `map update ${pinned("packets_by_length")} key ${key} 0 0 0 value ${key} 1 0 0 0 0 0 0`,
    ),
  );
  const { stderr } = sandbox.tsbpf("snapshot file node.tar entries");
  expect(stderr).toMatch(/left out: the entries of map \d+: prog_array maps hold fds/);
  sandbox.sh("$TSBPF snapshot file bare.tar 2> /dev/null; chmod 644 *.tar");
  const counts = `map dump ${pinned("packets_by_length")}`;
  for (const line of [
    counts,
    `-j ${counts}`,
    `--human ${counts} where key>60 sort value desc`,
    `map dump name ${name}`,
    `-j map dump name ${name}`,
  ]) {
    expect(elsewhere(sandbox, line), line).toEqual({ ...sandbox.tsbpf(line), status: 0 });
  }
  const large = sandbox.bpftoolJson(`map show ${pinned("large")}`).id;
  sandbox.sh(
    `tar -xf node.tar maps/${large}.map; $TSBPF map diff file maps/${large}.map id ${large}`,
  );
  expect(elsewhere(sandbox, counts, "bare.tar").stderr).toContain("it was taken without 'entries'");
  expect(elsewhere(sandbox, `map dump ${pinned("stages")}`).stderr).toContain(
    "prog_array maps hold fds",
  );
});

test("a command that would change something refuses --from", ({ sandbox }) => {
  loadFixture(sandbox, "basic");
  sandbox.ok("snapshot file node.tar");
  const before = sandbox.pins();
  const update = `map update ${pinned("counts")} key 1 0 0 0 value 1 0 0 0 0 0 0 0`;
  for (const line of [
    `prog unload ${pinned("drop")}`,
    update,
    `batch file ${sandbox.file("commands", update)}`,
    "snapshot file other",
  ]) {
    const { status, stderr } = sandbox.tsbpf(`--from node.tar ${line}`);
    expect({ status, stderr }).toEqual({
      status: 255,
      stderr: expect.stringMatching(/\nError: '[a-z ]+' can't be used with --from\n$/),
    });
  }
  expect([sandbox.pins(), sandbox.bpftoolJson(`map dump ${pinned("counts")}`)]).toEqual([
    before,
    [],
  ]);
  expect(sandbox.tsbpf("--from node.tar prog show name absent").stderr).toBe(
    "Error: the snapshot has no program with the name absent\n",
  );
});

test("a damaged, foreign or oversized file gets a clear error", ({ sandbox }) => {
  sandbox.ok("snapshot file node.tar");
  const whole = fs.readFileSync(sandbox.file("node.tar"));
  const errorFor = (file, line = "doctor") => {
    const { status, stdout, stderr } = sandbox.tsbpf(`--from ${file} ${line}`);
    expect({ status, stdout }).toEqual({ status: 255, stdout: "" });
    return stderr;
  };
  const flipped = Buffer.from(whole);
  flipped[whole.indexOf('"hostname"') + 2] ^= 1;
  const files = [
    ["", "the file is not a snapshot of tsbpf"],
    [gzipSync(whole), "the file is compressed; unpack it with gunzip first"],
    [whole.subarray(0, whole.length >> 1), "the snapshot is cut short"],
    [flipped, "the snapshot is damaged: machine.json does not match its checksum"],
  ];
  for (const [bytes, message] of files) {
    sandbox.file("bad", bytes);
    expect(errorFor("bad")).toBe(`Error: can't read bad: ${message}\n`);
  }
  expect(errorFor("absent")).toBe("Error: can't read absent: No such file or directory\n");
  expect(errorFor("/dev/zero")).toContain("larger than the limit");
  expect(errorFor(repack(sandbox, "echo 'tsbpf snapshot 3' > VERSION"))).toContain(
    "has version 3, and this tsbpf reads versions 1 to 2",
  );
  const edit = (file, filter) =>
    repack(sandbox, `jq -c '${filter}' ${file} > edited; mv edited ${file}`);
  expect(errorFor(edit("machine.json", '.pins = [{"kind":"map","id":1,"path":7}]'))).toContain(
    "machine.json has a wrong value at .pins[0].path",
  );
  expect(errorFor(edit("listings.json", '.btf[0].name = "\\u001b[2J"'), "btf show")).toContain(
    "wrong value at .btf[0].name",
  );

  // A sparse member of 1 GiB is refused by its header.
  sandbox.sh(`cd parts; truncate -s 1G SHA256SUMS; tar -c VERSION SHA256SUMS | head -c 1536 > ../huge || true
    truncate -s +1025M ../huge`);
  expect(errorFor("huge")).toContain("SHA256SUMS is larger than the limit of 268435456 bytes");
  expect(sandbox.sh("$TSBPF --from <(cat node.tar) token show")).toBe("");
});

test("a snapshot that cannot be written leaves no file", ({ sandbox }) => {
  sandbox.sh("mkdir small; mount -t tmpfs -o size=4k tmpfs small");
  expect(sandbox.tsbpf("snapshot file small/node.tar")).toMatchObject({
    status: 255,
    stderr: expect.stringContaining("No space left on device"),
  });
  expect(sandbox.sh("ls -A small")).toBe("");
});

test("diff matches objects by where they are", ({ sandbox }) => {
  const load = (directory) => {
    const at = join(BPFFS, directory);
    return [
      `prog loadall ${fixture("pods")} ${at} pinmaps ${at}`,
      `net attach xdp pinned ${at}/first_stage dev a0 overwrite`,
    ];
  };
  const own = new Set();
  const differences = (files) => {
    for (const noun of ["prog", "map"]) {
      for (const it of sandbox.bpftoolJson(`-f ${noun} show`))
        if (it.pinned?.length) own.add(`${noun[0]}${it.id}`);
    }
    const { stdout, status } = sandbox.tsbpf(`-j diff ${files}`);
    const all = JSON.parse(stdout);
    expect(status).toBe(all.length > 0 ? 1 : 0);
    return all
      .filter(({ kind, id }) => own.has(`${kind[0]}${id}`))
      .map(({ change, name, detail }) => `${change} ${name}: ${detail}`)
      .sort();
  };
  veth(sandbox, "a");
  tsbpfAll(
    sandbox,
    ...load("agent"),
    `map create ${BPFFS}/table type hash key 4 value 4 entries 8 name table`,
  );
  sandbox.ok("snapshot file first.tar");
  expect(sandbox.tsbpf("diff first.tar first.tar")).toMatchObject({
    status: 0,
    stdout: "No differences in what was compared, which is not the entries of all maps\n",
    stderr: expect.stringMatching(/not compared: the entries of .* taken without 'entries'/),
  });
  expect(differences("first.tar")).toEqual([]);

  // The agent starts again: every id is new, and nothing has changed.
  const old = sandbox.bpftoolJson(`map show pinned ${PINS}/flows`).id;
  sandbox.sh(`rm -r ${PINS}`);
  tsbpfAll(sandbox, ...load("agent"));
  sandbox.sh(`while $BPFTOOL map show id ${old} > /dev/null 2>&1; do sleep 0.05; done`);
  expect(differences("first.tar")).toEqual([]);
  expect(sandbox.tsbpf("diff first.tar").stderr).toMatch(
    /\d+ programs and maps were made again with new ids/,
  );

  sandbox.sh(`rm ${BPFFS}/table ${PINS}/pod_egress ${PINS}/first_stage`);
  tsbpfAll(
    sandbox,
    `prog load ${fixture("full-ring")} ${BPFFS}/sample pinmaps ${BPFFS}`,
    `net attach xdp ${pinned("sample")} dev a0 overwrite`,
    `net attach tcx_ingress pinned ${PINS}/to_pod dev a1`,
    `map create ${BPFFS}/table type hash key 4 value 4 entries 16 name table`,
    `map update pinned ${PINS}/packets_by_length key 1 0 0 0 value 1 0 0 0 0 0 0 0`,
    `map freeze pinned ${PINS}/flows`,
  );
  sandbox.sh("sleep 0.5");
  const expected = [
    "attached to_pod: to tcx_ingress a1",
    "changed flows: now frozen",
    "changed packets_by_length: entries 0 -> 1",
    `changed sample: no longer pinned at ${PINS}/first_stage`,
    `changed sample: now pinned at ${BPFFS}/sample`,
    `loaded samples: ringbuf, pinned at ${BPFFS}/samples, used by sample`,
    `removed pod_egress: cgroup_skb, pinned at ${PINS}/pod_egress`,
    expect.stringMatching(
      /^replaced sample: on xdp a0: was first_stage \(xdp, tag \w+\), is sample \(xdp, tag \w+\)$/,
    ),
    expect.stringMatching(
      /^replaced table: pinned at \S+table: was .*max_entries 8.* is .*max_entries 16/,
    ),
  ];
  expect(differences("first.tar")).toEqual(expected);
  sandbox.ok("snapshot file second.tar");
  expect(differences("first.tar second.tar")).toEqual(expected);
});
