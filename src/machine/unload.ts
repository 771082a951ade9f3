import { chmodSync, chownSync, statSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { ifPossible, TsbpfError, unlessErrno, within } from "../base/errors";
import { identifyPin, unpin } from "../host/bpffs/pins";
import { Host } from "../host/host";
import { enterNamespace, networkNamespaces } from "../host/namespace/network";
import { detachFromCgroup } from "../link/cgroup/attach";
import { CGROUP_GONE, Cgroup } from "../link/cgroup/cgroup";
import { namespaceOfHook } from "../link/hook/hook";
import { attachmentsOn } from "../link/hook/locate";
import { hookKey, hookType } from "../link/hook/wording";
import { Link } from "../link/link";
import { devicePrograms } from "../link/net/device-query";
import { detachFlowDissector, flowDissectorId } from "../link/net/flow-dissector";
import { standaloneActions } from "../link/net/tc";
import { deleteTcAction, deleteTcFilter } from "../link/net/tc-attach";
import { emptyXdpMode } from "../link/net/xdp";
import { detachFromSockmap } from "../link/socket/sockmap";
import type { SockmapHook } from "../link/targets";
import { BpfMap } from "../map/map";
import { Program } from "../program/program";
import { detachProgram } from "../sys/attachments";
import { missingCapabilities } from "../sys/capabilities";
import { fileCall } from "../sys/syscall";
import { ENOENT } from "../uapi/errno";
import { attachTypeNumber } from "../uapi/names";
import {
  type Machine,
  type MachineAttachment,
  type MachinePin,
  type MapSlot,
  programWith,
} from "./model";
import { readMachine } from "./read/read";
import { ReferenceGraph } from "./references";
import { filterKey, planUnload, type UnloadPlan, type UnloadStep } from "./unload-plan";

export interface UnloadOptions {
  /** Makes every check and gives the plan, but changes nothing. */
  readonly dryRun?: boolean | undefined;
  /** Hears of each step once it is done. */
  onStep?(step: UnloadStep): void;
}

/** A program has a holder that an unload must not or cannot release. Nothing was changed. */
export class UnloadRefusedError extends TsbpfError {
  override name = "UnloadRefusedError";

  constructor(
    id: number,
    /** Each with what a person can do about it. */
    readonly obstacles: readonly string[],
  ) {
    super(`can't unload program ${id}, so nothing was changed: ${obstacles.join("; ")}`);
  }
}

/** The kernel frees a link, and so its program, after a grace period of RCU. */
const FREED_WITHIN_MS = 10_000;
const SETTLED_WITHIN_MS = 1000;
const POLL_MS = 10;

/**
 * Detaches a program from its hooks, takes it out of maps, removes its pins and those of its links,
 * and waits until the kernel has freed it. It ends no process, and leaves the pins of maps. The
 * caller must have closed its own handles of the program.
 * @throws UnloadRefusedError if it can see that it cannot finish.
 * @throws TsbpfError if there is no such program, a step fails, or the program stays all the same. If
 * it stays, its pins and its slots in program arrays are put back.
 * @throws SystemError without CAP_SYS_ADMIN.
 * @kernel Linux 5.9
 */
export async function unloadProgram(
  id: number,
  options: UnloadOptions = {},
): Promise<UnloadPlan & { unseen: readonly string[] }> {
  using host = new Host();
  const machine = await settledMachine(id);
  const plan = planUnload(machine, id);
  const obstacles = [...plan.obstacles, ...missingRights(plan)];
  if (obstacles.length > 0) throw new UnloadRefusedError(id, obstacles);
  const outcome = { ...plan, unseen: machine.unseen };
  if (options.dryRun) return outcome;

  const undoers = plan.steps.map(undoerOf);
  for (const [done, step] of plan.steps.entries()) {
    within(`after ${done} of ${plan.steps.length} steps, can't ${step.text}`, () =>
      carryOut(step, id, host),
    );
    options.onStep?.(step);
  }
  for (
    const deadline = performance.now() + FREED_WITHIN_MS;
    isLoaded(id);
    await setTimeout(POLL_MS)
  ) {
    if (performance.now() < deadline) continue;
    throw new TsbpfError(
      `program ${id} is still loaded, held by something that cannot be seen; ${takeBack(plan.steps, undoers)}`,
    );
  }
  return outcome;
}

/** What was detached or unpinned a moment ago still counts as a holder, until a grace period has passed. */
async function settledMachine(id: number): Promise<Machine> {
  for (const deadline = performance.now() + SETTLED_WITHIN_MS; ; await setTimeout(10 * POLL_MS)) {
    const machine = readMachine();
    const isHeld = new ReferenceGraph(machine).hasHiddenHolder(programWith(id));
    if (!isHeld || !isLoaded(id) || performance.now() > deadline) return machine;
  }
}

export function isLoaded(id: number): boolean {
  using program = unlessErrno([ENOENT], () => Program.byId(id));
  return program !== undefined;
}

function missingRights({ steps }: UnloadPlan): string[] {
  const detaches = steps.some(({ action }) => action === "detach");
  return detaches && missingCapabilities(["CAP_NET_ADMIN"]).length > 0
    ? ["detaching it takes CAP_NET_ADMIN"]
    : [];
}

/** Takes a step back, and tells whether it could. */
type Undoer = () => boolean;

/** Must be called before the step is carried out. */
function undoerOf(step: UnloadStep): Undoer | undefined {
  if (step.action === "unpin") {
    const { path, kind, id } = step.pin;
    const status = ifPossible(() => fileCall(`stat ${path}`, () => statSync(path)));
    if (!status) return undefined;
    return () => {
      using pinned = kind === "link" ? Link.byId(id) : Program.byId(id);
      pinned.pin(path);
      fileCall(`chown ${path}`, () => chownSync(path, status.uid, status.gid));
      fileCall(`chmod ${path}`, () => chmodSync(path, status.mode));
      return true;
    };
  }
  if (step.action !== "clear_slot" || step.slot.relation !== "tail_call") return undefined;
  const { mapId, slot, id } = step.slot;
  return () => {
    using map = BpfMap.byId(mapId);
    using program = Program.byId(id);
    const isFree = map.lookup(Number(slot)) === undefined;
    if (isFree) map.update(Number(slot), program);
    return isFree;
  };
}

/** A program that stays must not be left running without the pins by which its owner finds it. */
function takeBack(steps: readonly UnloadStep[], undoers: readonly (Undoer | undefined)[]): string {
  const lasting = steps.filter((_, index) => !ifPossible(() => undoers[index]?.()));
  const but = lasting.length > 0 ? `, but for: ${lasting.map(({ text }) => text).join("; ")}` : "";
  return `the steps were taken back${but}`;
}

/** Passes over a pin that has gone, or has another object by now. */
export function removePin(pin: MachinePin): void {
  const now = unlessErrno([ENOENT], () => identifyPin(pin));
  if (now?.id === pin.id && pin.kind.startsWith(now.kind)) unlessErrno([ENOENT], () => unpin(pin));
}

/** Each step first checks that its place still has this program, and passes over what has gone. */
function carryOut(step: UnloadStep, id: number, host: Host): void {
  if (step.action === "unpin") {
    removePin(step.pin);
    return;
  }
  using program = unlessErrno([ENOENT], () => Program.byId(id));
  if (!program) return;
  if (step.action === "detach") detach(step.attachment, program, host);
  else if (step.action === "clear_slot") clearSlot(step.slot, program);
  else {
    using link = unlessErrno([ENOENT], () => Link.byId(step.linkId));
    if (link?.info().prog_id === id) link.detach();
  }
}

function clearSlot({ mapId, relation, slot, id }: MapSlot, program: Program): void {
  using map = unlessErrno([ENOENT], () => BpfMap.byId(mapId));
  if (!map) return;
  if (relation !== "tail_call") {
    unlessErrno([ENOENT], () => detachFromSockmap(program, map, slot as SockmapHook));
  } else if (map.lookup(Number(slot))?.readUInt32LE() === id) {
    map.delete(Number(slot));
  }
}

function detach({ hook, programId }: MachineAttachment, program: Program, host: Host): void {
  if (hook.kind === "cgroup") {
    using cgroup = unlessErrno(CGROUP_GONE, () => Cgroup.open(`${hook.mount}${hook.path}`));
    const attached = cgroup?.attached(attachTypeNumber(hook.type));
    if (cgroup && attached?.some((it) => it.programId === programId))
      detachFromCgroup(program, cgroup, hook.type);
    return;
  }
  const found = host
    .get(networkNamespaces)
    .find((it) => it.namespace.inode === namespaceOfHook(hook));
  if (!found) return;
  enterNamespace(found, () => {
    if (hook.kind === "netns" && flowDissectorId() === programId) detachFlowDissector(program);
    if (
      hook.kind === "tc_action" &&
      standaloneActions().some((it) => it.index === hook.index && it.programId === programId)
    )
      deleteTcAction(hook.index);
    if (!("device" in hook)) return;
    const { ifindex, netns } = hook.device;
    const isSame = (it: MachineAttachment): boolean =>
      it.programId === programId &&
      hookKey(it.hook) === hookKey(hook) &&
      filterKey(it.hook) === filterKey(hook);
    if (!devicePrograms(ifindex).some((it) => attachmentsOn(it, netns).some(isSame))) return;
    if (hook.kind === "xdp") emptyXdpMode(ifindex, hook.mode, program);
    else if (hook.kind === "tc") deleteTcFilter(hook.filter);
    else detachProgram({ target: ifindex, type: attachTypeNumber(hookType(hook)) }, program.fd);
  });
}
