import { once } from "node:events";
import { copyFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { BPFFS, compare, fixture, KERNEL, nativeFixture } from "../support/harness";

/** Relative to the sandbox's directory, as in the fixtures' section names. */
export const TRACED = "./tsbpf-traced";

/** Runs many commands in one start of tsbpf, which is slow in a guest. */
export function batch(sandbox, ...lines) {
  return sandbox.ok(["batch", "file", sandbox.file("commands", `${lines.join("\n")}\n`)]);
}

/** Gives the sandbox a copy of its own to probe, so that no other test's process is hit. */
export function installTraced(sandbox) {
  const path = sandbox.file(TRACED);
  copyFileSync(nativeFixture("traced"), path);
  sandbox.env.PATH = `${sandbox.directory}:${sandbox.env.PATH}`;
  return path;
}

/** One process that makes one pass. It gives the value that its USDT semaphore had. */
export function runTraced(sandbox) {
  return Number(sandbox.sh(`echo | ${TRACED}`));
}

/** A process that has made one pass already, and makes another at each `pass()`. */
export async function startTraced(sandbox) {
  const child = sandbox.spawn([TRACED]);
  const lines = createInterface(child.stdout);
  const pass = async () => {
    child.stdin.write("\n");
    return Number(await once(lines, "line"));
  };
  await pass();
  return { pid: child.pid, pass };
}

/** The command that loads a fixture of observers: programs or links in p/, maps in m/. */
export function loadCommand(name, more = "") {
  return `prog loadall ${fixture(name)} ${BPFFS}/p pinmaps ${BPFFS}/m ${more}`;
}

/** `[runs, sum]` for each observer that has run, as bpftool reads them. */
export function observed(sandbox) {
  const entries = sandbox.bpftoolJson(`map dump pinned ${BPFFS}/m/observed`);
  return Object.fromEntries(
    entries.map(({ formatted: { key, value } }) => [key.text, [value.runs, value.sum]]),
  );
}

/** What bpftool says of a pinned link. It can end with status 255 after printing that. */
export function pinnedLink(sandbox, name) {
  return JSON.parse(sandbox.bpftool(`-j link show pinned ${BPFFS}/${name}`).stdout);
}

/** bpftool's listing stops with EAGAIN at a link that another test is just making. */
function whileLinksChange(list) {
  for (let left = KERNEL === "host" ? 4 : 0; ; left--) {
    try {
      return list();
    } catch (error) {
      if (left === 0) throw error;
    }
  }
}

/** Compares the records with these ids in a listing of every link. */
export function compareLinks(sandbox, args, ids) {
  return whileLinksChange(() => compare(sandbox, args, { ids }));
}

/** What bpftool says of several pinned links, from one listing. */
export function pinnedLinks(sandbox, names) {
  const all = whileLinksChange(() => sandbox.bpftoolJson("-f link"));
  return names.map((name) => all.find(({ pinned }) => pinned.includes(`${BPFFS}/${name}`)));
}

export function linksOfProgram(sandbox, programId) {
  return whileLinksChange(() => sandbox.bpftoolJson("link")).filter(
    (link) => link.prog_id === programId,
  );
}
