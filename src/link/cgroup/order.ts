import { unlessErrno } from "../../base/errors";
import { groupBy } from "../../base/records";
import { Program } from "../../program/program";
import { BPF_F_ALLOW_MULTI, BPF_LSM_CGROUP } from "../../uapi/bpf";
import { ENOENT } from "../../uapi/errno";
import { Cgroup } from "./cgroup";
import { CGROUP_HOOKS, type CgroupHook } from "./hooks";
import { type CgroupAttachment, cgroupAttachments } from "./query";

/** A program that is attached to a cgroup or above it, and what becomes of it in that cgroup. */
export interface InheritedProgram extends CgroupAttachment {
  /** Where it is attached. Undefined above the part of the hierarchy that the mount shows. */
  readonly origin: string | undefined;
  /** Its place in the run order, from 1. Undefined if it does not run. */
  readonly position?: number;
  /** The cgroup whose programs run instead. */
  readonly overriddenBy?: string | undefined;
}

type Placed = CgroupAttachment & { readonly origin: string };

/** For each hook, the programs that run in `cgroup` in run order, and then those overridden. */
export function inheritedPrograms(
  cgroup: Cgroup,
  hooks: readonly CgroupHook[] = CGROUP_HOOKS,
): InheritedProgram[] {
  const effective = cgroupAttachments(cgroup, true, hooks);
  const attached = cgroup.lineage().flatMap((origin) => {
    using level = Cgroup.open(origin);
    return cgroupAttachments(level, false, hooks).map((it) => ({ ...it, origin }));
  });
  const [running, placed] = [groupBy(effective, chainKey), groupBy(attached, chainKey)];
  const keys = new Set([...running.keys(), ...placed.keys()]);
  return [...keys].flatMap((key) => explainChain(running.get(key) ?? [], placed.get(key) ?? []));
}

/** Programs that run one after another share a key. Under lsm_cgroup each LSM hook is a chain. */
function chainKey({ hook, programId }: CgroupAttachment): string {
  if (hook.type !== BPF_LSM_CGROUP) return hook.name;
  using program = unlessErrno([ENOENT], () => Program.byId(programId));
  return `${hook.name} ${program?.info().attach_btf_id}`;
}

/** `attached` goes from the cgroup itself upwards. The order of `running` is the kernel's own. */
function explainChain(running: CgroupAttachment[], attached: Placed[]): InheritedProgram[] {
  const nearest = attached[0]?.origin;
  const runs = (it: Placed): boolean => it.origin === nearest || !!(it.flags & BPF_F_ALLOW_MULTI);
  const unclaimed = likelyOrder(running, attached.filter(runs));
  return [
    ...running.map((it, index) => {
      const at = unclaimed.findIndex(({ programId }) => programId === it.programId);
      const [source] = at < 0 ? [] : unclaimed.splice(at, 1);
      return { ...(source ?? it), origin: source?.origin, position: index + 1 };
    }),
    ...attached.filter((it) => !runs(it)).map((it) => ({ ...it, overriddenBy: nearest })),
  ];
}

/**
 * Orders the candidates as they run, which tells them apart where one program is attached at several
 * levels. Preorder programs run from the top down and then the rest from the bottom up, but the kernel
 * does not say which are which: so take the fewest preorder programs that account for its order.
 */
function likelyOrder(running: readonly CgroupAttachment[], bottomUp: Placed[]): Placed[] {
  const levels = [...new Set(bottomUp.map(({ origin }) => origin))].reverse();
  const topDown = levels.flatMap((level) => bottomUp.filter(({ origin }) => origin === level));
  const preorder: Placed[] = [];
  for (let from = 0; ; ) {
    const order = [...preorder, ...bottomUp.filter((it) => !preorder.includes(it))];
    if (order.every((it, index) => it.programId === running[index]?.programId)) return order;
    const wanted = running[preorder.length]?.programId;
    const at = topDown.findIndex((it, index) => index >= from && it.programId === wanted);
    if (at < 0) return bottomUp;
    preorder.push(topDown[at] as Placed);
    from = at + 1;
  }
}
