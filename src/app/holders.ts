// What a removal would leave behind. The kernel empties a program array when its last pin goes, and
// a program that still runs would then fall through each of its tail calls.

import { statSync } from "node:fs";
import { dirname } from "node:path";
import { setTimeout } from "node:timers/promises";
import { hasErrno, ifPossible, systemCause, TsbpfError, unlessErrno } from "../base/errors";
import { keyOf, type Machine, slotsWithoutLinks } from "../machine/model";
import { readMachine } from "../machine/read/read";
import { ReferenceGraph } from "../machine/references";
import { Program } from "../program/program";
import { fileCall } from "../sys/syscall";
import { ENOENT, EPERM } from "../uapi/errno";
import { POLL_MS, RELEASE_PATIENCE_MS } from "./retired";
import { isProgramArray } from "./state/slots";
import { KINDS } from "./store/directory";
import { readRecord } from "./store/version";

const DETACHABLE = ["xdp", "tcx", "netkit", "cgroup", "netns", "sockmap", "netfilter"];

type Named = { readonly id: number; readonly name: string };

/**
 * Throws if a program would go on running without its tail calls once the versions in `roots` are
 * gone, and warns of others that stay loaded. Gives the callers that should go with their pins.
 */
export function checkHolders(roots: readonly string[], warn: (text: string) => void): Named[] {
  const records = roots.flatMap((root) => readRecord(root) ?? []);
  const own = new Set(records.flatMap(({ programs }) => programs.map(({ id }) => id)));
  const machine = readIfPermitted();
  if (!machine) {
    if (records.some(({ maps }) => maps.some(isProgramArray)))
      warn(
        "the program arrays are released unchecked: only CAP_SYS_ADMIN shows whether a program is attached elsewhere",
      );
    return [];
  }

  const { after, emptied } = withoutApplication(machine, roots, own);
  const callers = machine.programs.filter(({ mapIds }) => mapIds.some((id) => emptied.has(id)));
  const running = callers.filter(({ id }) => after.isInUse({ kind: "program", id }));
  if (running.length > 0)
    throw new TsbpfError(
      `removing ${roots[0]} would empty a program array that is in use, so nothing was changed:${running.map(inUseLine).join("")}`,
    );

  const isHeld = ({ id }: Named): boolean => after.to({ kind: "program", id }).length > 0;
  for (const it of machine.programs.filter((it) => own.has(it.id) && isHeld(it))) {
    const loss = callers.includes(it) ? ", without its tail calls" : "";
    warn(
      `program ${it.name} (id ${it.id}) stays loaded${loss}; 'tsbpf prog why id ${it.id}' shows what holds it`,
    );
  }
  const inSlots = new Set(
    slotsWithoutLinks(machine).flatMap(({ kind, id }) => (kind === "program" ? id : [])),
  );
  return callers.filter((it) => own.has(it.id) && !isHeld(it) && !inSlots.has(it.id));
}

/** Some holders, such as a socket, show only in that the program outlives its pin. */
export async function requireGone(callers: readonly Named[], root: string): Promise<void> {
  const isLoaded = ({ id }: Named): boolean => {
    using program = unlessErrno([ENOENT], () => Program.byId(id));
    return program !== undefined;
  };
  const deadline = Date.now() + RELEASE_PATIENCE_MS;
  while (callers.some(isLoaded) && Date.now() < deadline) await setTimeout(POLL_MS);
  const held = callers.filter(isLoaded);
  if (held.length > 0)
    throw new TsbpfError(
      `${root} is detached, but keeps its maps, since a program that tail-calls through them is in use; run 'app remove' again once it is gone:${held.map(inUseLine).join("")}`,
    );
}

function inUseLine({ name, id }: Named): string {
  return `\n  program ${name} (id ${id}) is still in use ('tsbpf prog why id ${id}' shows where, and 'tsbpf prog unload id ${id}' ends that)`;
}

function readIfPermitted(): Machine | undefined {
  try {
    return readMachine();
  } catch (error) {
    if (hasErrno(systemCause(error), EPERM)) return undefined;
    throw error;
  }
}

/** A bpffs can be mounted in several places, so paths do not tell directories apart. */
function directoryKey(path: string): string {
  const { dev, ino } = fileCall(`stat ${path}`, () => statSync(path, { bigint: true }));
  return `${dev} ${ino}`;
}

/** The machine as the removal would leave it, and the ids of the program arrays that it would empty. */
function withoutApplication(
  machine: Machine,
  roots: readonly string[],
  ownPrograms: ReadonlySet<number>,
): { after: ReferenceGraph; emptied: Set<number> } {
  const directories = new Set(
    roots.flatMap((root) =>
      KINDS.flatMap((kind) => unlessErrno([ENOENT], () => directoryKey(`${root}/${kind}`)) ?? []),
    ),
  );
  const ownPins = new Set(
    machine.pins.filter(({ path }) =>
      directories.has(ifPossible(() => directoryKey(dirname(path))) ?? ""),
    ),
  );
  const pins = machine.pins.filter((it) => !ownPins.has(it));
  const pinnedHere = new Set([...ownPins].map(keyOf));
  const heldElsewhere = new Set([...pins, ...machine.holds].map(keyOf));
  const isReleased = (key: string): boolean => pinnedHere.has(key) && !heldElsewhere.has(key);

  const links = machine.links.flatMap((link) => {
    const key = keyOf({ kind: "link", id: link.id });
    if (isReleased(key)) return [];
    return pinnedHere.has(key) && DETACHABLE.includes(link.type)
      ? { ...link, detached: true }
      : link;
  });
  const usedByOthers = new Set(
    machine.programs.flatMap(({ id, mapIds }) => (ownPrograms.has(id) ? [] : mapIds)),
  );
  const emptied = new Set<number>();
  const slots = slotsWithoutLinks(machine).filter(({ mapId, relation }) => {
    if (!isReleased(keyOf({ kind: "map", id: mapId }))) return true;
    if (relation === "tail_call") emptied.add(mapId);
    return relation !== "tail_call" && usedByOthers.has(mapId);
  });
  // Those that a link holds are among the links.
  const attachments = machine.attachments.filter(({ linkId }) => linkId === undefined);
  const remains = { ...machine, pins, links, slots, attachments };
  return { after: new ReferenceGraph(remains, new ReferenceGraph(machine)), emptied };
}
