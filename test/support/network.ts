import { join } from "node:path";
import { createInterface } from "node:readline";
import { example, fixture } from "./fixtures";
import { ROOT } from "./paths";
import { BPFFS } from "./sandbox";

/**
 * Starts a Python process in the sandbox that holds sockets for a test; peer.py has its helpers.
 * `await py("code")` gives the value of the code's last expression, with bytes as text.
 */
export function peer(sandbox) {
  const child = sandbox.spawn(["python3", "-I", join(ROOT, "test/support/peer.py")], {
    env: { TSBPF_COMMAND: JSON.stringify(sandbox.tsbpfCommand) },
    stdio: ["pipe", "pipe", "inherit"],
  });
  const answers = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return async (code) => {
    const indent = /^\n( *)/.exec(code)?.[1] ?? "";
    child.stdin.write(`${JSON.stringify(code.replaceAll(`\n${indent}`, "\n").trim())}\n`);
    const { value, error } = JSON.parse((await answers.next()).value);
    if (error) throw new Error(error);
    return value;
  };
}

/** `pinned(name)` selects a program or map that `loadExample` or `loadFixture` has pinned. */
export const pinned = (name) => `pinned ${BPFFS}/${name}`;

/** The command that pins an example's programs and maps under their names. */
export const loadExample = (name) => `prog loadall ${example(name)} ${BPFFS} pinmaps ${BPFFS}`;

/** Loads a fixture with bpftool, and gives a function from a program's name to its id. */
export function loadFixture(sandbox, name, directory = "") {
  const place = join(BPFFS, directory);
  sandbox.bpftoolOk(`prog loadall ${fixture(name)} ${place} pinmaps ${place}`);
  return (program) => sandbox.bpftoolJson(`prog show pinned ${place}/${program}`).id;
}

/** Runs tsbpf commands, which must all succeed, in one process. */
export function tsbpfAll(sandbox, ...lines) {
  sandbox.ok(["batch", "file", sandbox.file("commands", `${lines.join("\n")}\n`)]);
}

/** A typed map's entries, as pairs. */
export function entries(sandbox, name) {
  const dump = sandbox.json(`map dump ${pinned(name)}`);
  return dump.map(({ formatted }) => [formatted.key, formatted.value]);
}

/** The reasons that tsbpf gave beside its `Error:` line. */
export function reasons({ stderr }) {
  return [...stderr.matchAll(/^tsbpf: (.*)$/gm)].map(([, reason]) => reason).join("\n");
}

/** Makes the veth pair NAME0 and NAME1, of which NAME1 has the address if one is given. */
export function veth(sandbox, name, address?) {
  sandbox.sh(`
    ip link add ${name}0 type veth peer name ${name}1
    for end in ${name}0 ${name}1; do ip link set $end addrgenmode none up; done
    ${address ? `ip address add ${address} dev ${name}1` : ""}`);
}

let lastPort = 0;

/** The order in which the programs of the example cgroup-order see a packet sent from `cgroup`. */
export function runOrder(sandbox, cgroup) {
  const port = ++lastPort;
  sandbox.sh(`echo 0 > ${cgroup}/cgroup.procs; echo > /dev/udp/127.0.0.1/${port}`);
  return new Map(entries(sandbox, "runs")).get(port);
}

/** `net show` lists the netfilter links of the whole machine. This keeps only one program's. */
export function ownNetfilter(id?) {
  const ifOwn = (record, program) => (Number(program) === id ? record : "");
  return (stdout) =>
    stdout
      .replace(/\n\t.* prog_id (\d+)/g, ifOwn)
      .replace(/(?<=\}),(?=\{\s*"pf")/g, "")
      .replace(/\{\s*"pf":[^}]*"id": ?(\d+)\s*\}/g, ifOwn)
      .replace(/(?<="netfilter": \[)\s*\]/, "]");
}
