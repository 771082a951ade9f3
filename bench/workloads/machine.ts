import { fixture } from "../../test/support/fixtures";
import { INSTALLED_TSBPF } from "../../test/support/paths";
import { BPFFS, type Sandbox } from "../../test/support/sandbox";
import type { Run, Workload } from "../workload";

const OBJECTS = 100;
const NAMESPACES = 200;
const TSBPF = [process.execPath, INSTALLED_TSBPF];

const grouped = (count: number): string => count.toLocaleString("en");
const numbers = (count: number): number[] => Array.from({ length: count }, (_, index) => index);

/** Programs that each have one map. The peer collects them as sosreport does. */
async function snapshot(sandbox: Sandbox, count: number): Promise<Run> {
  await sandbox.isolateProcesses();
  const loads = numbers(count).map(
    (n) => `prog loadall ${fixture("one-map")} ${BPFFS}/${n} pinmaps ${BPFFS}/${n}\n`,
  );
  // bpftool's batch can fail at the end of a file whose commands all succeeded.
  sandbox.bpftool(["batch", "file", sandbox.file("setup", loads.join(""))]);

  const idsOf = (noun: string): number[] =>
    sandbox
      .bpftoolJson(`-f ${noun} show`)
      .flatMap((it: { id: number; pinned?: string[] }) => (it.pinned?.length ? it.id : []));
  const [programs, maps] = [idsOf("prog"), idsOf("map")];
  const collect = `$BPFTOOL -j prog show > programs.json; $BPFTOOL -j map show > maps.json
    for id in ${programs.join(" ")}; do $BPFTOOL prog dump xlated id $id > $id.xlated; done
    for id in ${maps.join(" ")}; do $BPFTOOL map dump id $id > $id.map; done`;
  if (programs.length !== count || maps.length !== count) throw new Error("the set-up failed");
  const last = programs.at(-1);
  return {
    args: [],
    commands: {
      ours: [...TSBPF, "snapshot", "file", "node.tar", "entries"],
      theirs: ["bash", "-e", sandbox.file("collect", collect)],
    },
    reset: () => sandbox.sh("rm -f node.tar"),
    outcome: () =>
      sandbox.sh(
        `if [ -e node.tar ]; then $TSBPF --from node.tar prog dump xlated id ${last}; else cat ${last}.xlated; fi`,
      ),
  };
}

/** Each namespace has a tc filter, and the output of each tool is reduced to those. */
async function namespaces(sandbox: Sandbox, count: number): Promise<Run> {
  await sandbox.isolateProcesses();
  sandbox.sh(`mount -t tmpfs tmpfs /run
    $BPFTOOL prog loadall ${fixture("hooks")} ${BPFFS}/p
    for n in $(seq ${count}); do
      ip netns add pod$n
      printf '%s\\n' 'qdisc add dev lo clsact' 'filter add dev lo ingress bpf object-pinned ${BPFFS}/p/tc_plain' |
        nsenter --net=/run/netns/pod$n tc -batch -
    done`);
  const loop = "for name in $(ls /run/netns); do ip netns exec $name $BPFTOOL net show; done";
  return {
    args: [],
    commands: { ours: [...TSBPF, "net", "show", "netns", "all"], theirs: ["bash", "-ec", loop] },
    outcome: (stdout) => `${stdout.match(/lo\(1\) .*/g)}`,
  };
}

export default [
  {
    name: "snapshot",
    title: (scale) =>
      `\`snapshot ... entries\`, ${grouped(OBJECTS * scale)} programs and as many maps, against a bpftool for each`,
    budget: { kind: "speedup", limit: 20 },
    prepare: (sandbox, scale) => snapshot(sandbox, OBJECTS * scale),
  },
  {
    name: "netns-all",
    title: (scale) =>
      `\`net show netns all\`, ${grouped(NAMESPACES * scale)} namespaces, against a loop of \`ip netns exec\``,
    budget: { kind: "speedup", limit: 1 },
    prepare: (sandbox, scale) => namespaces(sandbox, NAMESPACES * scale),
  },
] satisfies Workload[];
