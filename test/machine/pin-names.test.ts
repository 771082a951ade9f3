import { exactPath, pathBytes } from "../../src/base/exact-path";
import { BPFFS, expect, fixture, until } from "../support/harness";
import { ROOT } from "../support/paths";
import { applyRemedy, findingsOn, isLoaded, test } from "./support";

test("a path shows each byte that is not UTF-8, and keeps them all", () => {
  for (const [hex, path] of [
    ["2fc3a9f09f9880efbfbd", "/é😀\ufffd"],
    ["2fc3a9ff61", "/é\\xffa"],
    ["2fe282", "/\\xe2\\x82"],
    ["2fc0afeda080f09f9880", "/\\xc0\\xaf\\xed\\xa0\\x80😀"],
  ]) {
    const exact = exactPath(Buffer.from(hex, "hex"));
    expect(exact.path).toBe(path);
    expect(pathBytes(exact).toString("hex")).toBe(hex);
  }
});

test("pins whose paths are not UTF-8 are listed, explained and removed", ({ sandbox }) => {
  sandbox.bpftoolOk(`prog loadall ${fixture("basic")} ${BPFFS}/p`);
  const { id } = sandbox.json(`prog show pinned ${BPFFS}/p/drop`);
  sandbox.sh(`mkdir ${BPFFS}/$'d\\xfe' $'m \\xe9'; mount -t bpf bpf $'m \\xe9'
    for path in ${BPFFS}/{$'a\\xff','a\\xff',$'d\\xfe/é'} $'m \\xe9/p'; do
      $BPFTOOL prog pin id ${id} "$path"
    done
    rm -r ${BPFFS}/p`);
  const paths = [
    `${BPFFS}/a\\xff`,
    `${BPFFS}/a\\xff`,
    `${BPFFS}/d\\xfe/é`,
    sandbox.file("m \\xe9/p"),
  ].sort();
  expect(sandbox.json(`-f prog show id ${id}`).pinned.sort()).toEqual(paths);
  sandbox.ok("snapshot file all.tar");
  for (const words of [`prog why id ${id}`, `--from all.tar prog why id ${id}`, "-j graph"]) {
    const text = sandbox.ok(words).replaceAll("\\\\", "\\");
    for (const path of paths) expect(text, words).toContain(path);
  }
  expect(sandbox.ok("metrics").match(/^tsbpf_pin_info.*a\\\\xff/gm)).toHaveLength(1);
  sandbox.ok(`prog unload id ${id}`);
  expect(isLoaded(sandbox, "prog", id)).toBe(false);
});

test("doctor's remedy and the library remove such a pin", ({ sandbox }) => {
  const create = (path) =>
    sandbox.sh(`$BPFTOOL map create ${path} type hash key 4 value 4 entries 5000000 name m
      $BPFTOOL -j map show pinned ${path}`);
  const { id } = JSON.parse(create(`${BPFFS}/$'it\\x27s\\xff'`));
  sandbox.bpftoolOk(`prog loadall ${fixture("basic")} ${BPFFS}/p`);
  const link = sandbox.sh(`ip link add a0 type veth peer name a1
    $TSBPF link create pinned ${BPFFS}/p/drop ${BPFFS}/link dev a0 xdp > /dev/null; ip link delete a0
    $TSBPF -j link show pinned ${BPFFS}/link; mv ${BPFFS}/link ${BPFFS}/$'l\\xff'; rm -r ${BPFFS}/p`);
  const { findings } = findingsOn(sandbox, `map:${id}`, `link:${JSON.parse(link).id}`);
  for (const { remedy } of findings) applyRemedy(sandbox, remedy);
  expect(sandbox.pins()).toEqual([]);

  create(`${BPFFS}/$'\\xff'`);
  const script = `const { listPins, unpin } = require(${JSON.stringify(ROOT)});
    unpin(listPins().find(({ path }) => path === "${BPFFS}/\\\\xff"));`;
  expect(sandbox.run([process.execPath, "-e", script])).toMatchObject({ status: 0 });
  expect(sandbox.pins()).toEqual([]);
});

test("such mounts are followed in other mount namespaces, and to network namespaces", async ({
  sandbox,
}) => {
  sandbox.sh(`touch $'n\\xff'; unshare --net=$'n\\xff' true`);
  const names = sandbox.json("net show netns all").map(({ netns }) => netns.name);
  expect(names).toContain(sandbox.file("n\\xff"));

  const script = `mkdir $'m\\xff'; mount -t bpf bpf $'m\\xff'
    $BPFTOOL prog load ${fixture("verifier/costly")} $'m\\xff/p\\xfe'
    $BPFTOOL -j prog show pinned $'m\\xff/p\\xfe' > info; mv info ready; exec cat`;
  sandbox.spawn(["unshare", "--mount", "bash", "-ec", script]);
  const { id } = JSON.parse(await until(() => sandbox.run(["cat", "ready"]).stdout));
  expect(sandbox.ok(`prog why id ${id}`)).toContain("m\\xff/p\\xfe [mount namespace of");
  sandbox.ok(`prog unload id ${id}`);
});

test("a directory that cannot be read is named, once", ({ sandbox }) => {
  sandbox.bpftoolOk(`prog loadall ${fixture("basic")} ${BPFFS}/p`);
  sandbox.sh(`mkdir -m 0 ${BPFFS}/$'shut\\xff'`);
  const line = `tsbpf: not seen: the pins at ${BPFFS}/shut\\xff: Permission denied`;
  const limited = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"];
  for (const words of ["-f prog show", `-f prog show pinned ${BPFFS}/p/drop`, "graph"]) {
    const { stderr } = sandbox.run([...limited, ...sandbox.tsbpfCommand, ...words.split(" ")]);
    expect(
      stderr.split("\n").filter((it) => it.includes("shut")),
      words,
    ).toEqual([line]);
  }
});

test("app remove leaves such a pin, and names it", ({ sandbox }) => {
  sandbox.ok(`app apply ${fixture("basic")} ${BPFFS}/app`);
  sandbox.sh(
    `$BPFTOOL map create ${BPFFS}/app/maps/$'\\xff' type array key 4 value 4 entries 1 name m`,
  );
  expect(sandbox.tsbpf(`app remove ${BPFFS}/app`)).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("\\xff"),
  });
  expect(sandbox.sh(`ls -b ${BPFFS}/app/*`).trim()).toBe("\\377");
});
