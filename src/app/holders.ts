// What a removal would leave behind. The kernel empties a program array when its last pin goes, and
// a program that still runs would then fall through each of its tail calls.

import { statSync } from "node:fs";
import { dirname } from "node:path";
import { setTimeout } from "node:timers/promises";
import { ifPossible, TsbpfError, unlessErrno } from "../base/errors";
import { isReachable } from "../machine/in-use";
import { keyOf, type Machine, type MachinePin, programWith } from "../machine/model";
import { type Reference, ReferenceGraph } from "../machine/references";
import { planRelease, type Release } from "../machine/release";
import { isLoaded } from "../machine/unload";
import { fileCall } from "../sys/syscall";
import { ENOENT } from "../uapi/errno";
import { POLL_MS, RELEASE_PATIENCE_MS, readIfPermitted } from "./retired";
import { isProgramArray } from "./state/slots";
import { KINDS } from "./store/directory";
import { readRecord } from "./store/version";

type Named = { readonly id: number; readonly name: string };

/**
 * Throws if a program would go on running without its tail calls once the versions in `roots` are
 * gone, and warns of others that stay loaded. Gives the callers that should go with their pins.
 */
export function checkHolders(roots: readonly string[], warn: (text: string) => void): Named[] {
  const records = roots.flatMap((root) => readRecord(root) ?? []);
  const own = new Set(
    records.flatMap(({ programs, previous }) =>
      [...programs, ...(previous?.programs ?? [])].map(({ id }) => id),
    ),
  );
  const arrays = records.flatMap(({ maps }) => maps.filter(isProgramArray).map(({ id }) => id));
  const machine = readIfPermitted();
  if (!machine) {
    if (arrays.length > 0)
      throw new TsbpfError(
        `removing ${roots[0]} would empty its program arrays, and only CAP_SYS_ADMIN shows whether a program that is attached elsewhere needs them, so nothing was changed`,
      );
    return [];
  }

  const graph = new ReferenceGraph(machine);
  const release = releaseOf(graph, roots);
  const running = new Set(
    release
      .lostCalls()
      .flatMap(({ caller, use }) => (isReachable(use) ? (use.entry ?? caller).id : [])),
  );
  if (running.size > 0) {
    const lines = machine.programs.filter(({ id }) => running.has(id)).map(inUseLine);
    throw new TsbpfError(
      `removing ${roots[0]} would empty a program array that is in use, so nothing was changed:${lines.join("")}`,
    );
  }

  const freed = new Set(release.frees.map(keyOf));
  const goes = ({ id }: Named): boolean => freed.has(keyOf(programWith(id)));
  const callers = machine.programs.filter(({ mapIds }) =>
    mapIds.some((id) => release.emptied.has(id)),
  );
  for (const it of machine.programs.filter((it) => own.has(it.id) && !goes(it))) {
    const loss = callers.includes(it) ? ", without its tail calls" : "";
    warn(
      `program ${it.name} (id ${it.id}) stays loaded${loss}; 'tsbpf prog why id ${it.id}' shows what holds it`,
    );
  }
  const isInSlot = ({ id }: Named): boolean =>
    graph.to(programWith(id)).some(({ kind }) => kind === "slot");
  return callers.filter((it) => own.has(it.id) && goes(it) && !isInSlot(it));
}

/** Beside a driver's references, a hidden holder shows only in that the program outlives its pin. */
export async function requireGone(callers: readonly Named[], root: string): Promise<void> {
  const loaded = (): Named[] => callers.filter(({ id }) => isLoaded(id));
  const deadline = Date.now() + RELEASE_PATIENCE_MS;
  while (loaded().length > 0 && Date.now() < deadline) await setTimeout(POLL_MS);
  const held = loaded();
  if (held.length > 0)
    throw new TsbpfError(
      `${root} is detached, but keeps its maps, since a program that tail-calls through them is in use; run 'app remove' again once it is gone:${held.map(inUseLine).join("")}`,
    );
}

function inUseLine({ name, id }: Named): string {
  return `\n  program ${name} (id ${id}) is still in use ('tsbpf prog why id ${id}' shows where, and 'tsbpf prog unload id ${id}' ends that)`;
}

/** What follows when the versions in `roots` are detached and unpinned. */
export function releaseOf(graph: ReferenceGraph, roots: readonly string[]): Release {
  const records = roots.flatMap((root) => readRecord(root) ?? []);
  const has = (kind: "programs" | "maps", id: number | undefined): boolean =>
    records.some((record) => record[kind].some((it) => it.id === id));
  const pins = pinsIn(graph.machine, roots).filter(
    ({ kind, id }) => kind === "link" || has(kind === "map" ? "maps" : "programs", id),
  );
  const filters = records.flatMap((it) => it.filters ?? []);
  const attachments = graph.machine.attachments.filter(
    ({ programId, hook }) =>
      hook.kind === "tc" &&
      has("programs", programId) &&
      filters.some(
        (it) =>
          it.netns === hook.device.netns &&
          it.ifindex === hook.device.ifindex &&
          hook.parent.endsWith(it.direction),
      ),
  );
  const links = pins.filter(({ kind }) => kind === "link");
  // A link that cannot be detached ends with its pin, and with the fd that this process has of it.
  const isOwn = (it: Reference): boolean =>
    it.kind === "pin"
      ? pins.includes(it.pin)
      : it.kind === "process" && it.process.pid === process.pid;
  const objects = links.filter((it) => graph.to(it).every(isOwn));
  return planRelease(graph, { objects, pins, links, attachments });
}

export function pinsIn({ pins }: Machine, roots: readonly string[]): MachinePin[] {
  // A bpffs can be mounted in several places, so paths do not tell directories apart.
  const directoryKey = (path: string): string => {
    const { dev, ino } = fileCall(`stat ${path}`, () => statSync(path, { bigint: true }));
    return `${dev} ${ino}`;
  };
  const directories = new Set(
    roots.flatMap((root) =>
      KINDS.flatMap((kind) => unlessErrno([ENOENT], () => directoryKey(`${root}/${kind}`)) ?? []),
    ),
  );
  return pins.filter(({ path }) =>
    directories.has(ifPossible(() => directoryKey(dirname(path))) ?? ""),
  );
}
