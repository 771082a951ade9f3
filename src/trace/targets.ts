// Which of an object's programs a trace runs, and where.

import { hasErrno, SystemError, TsbpfError, within } from "../base/errors";
import { firstPidOf } from "../host/process/first-pids";
import type { AttachOptions } from "../link/attach-context";
import { sectionTarget } from "../link/section";
import { filterDevice } from "../link/socket/filter";
import { describeTarget, type LinkTarget } from "../link/targets";
import { NO_FUNCTION } from "../link/trace/kprobe";
import type { SomeBindings } from "../object/bindings";
import type { BpfObject, Instance } from "../object/object";
import { MissingTargetError } from "../relocate/target";
import { functionsOf, helperCalls } from "../spec/calls";
import type { ObjectSpec, ProgramSpec } from "../spec/types";
import { someOf } from "../text/printable";
import { BPF_PROG_TYPE_SOCKET_FILTER } from "../uapi/bpf";
import { ENOENT } from "../uapi/errno";

export interface Placement {
  readonly program: string;
  readonly target: LinkTarget;
  /** Its section names the target, and not the user. */
  readonly isBySection?: boolean | undefined;
}

/** Ways to hook one place of the kernel, the cheapest first. */
const MECHANISMS: readonly (readonly string[])[] = [
  ["fentry", "kprobe"],
  ["fexit", "kretprobe"],
  ["tp_btf", "raw_tp", "raw_tracepoint", "tp", "tracepoint"],
];

/** A program in a program array is run by another, and needs no target. */
export function placementsOf(
  spec: ObjectSpec,
  programs: readonly ProgramSpec[],
  attach: readonly Placement[],
): Placement[] {
  const stray = attach.find(({ program }) => !programs.some(({ name }) => name === program));
  if (stray)
    throw new TsbpfError(
      `there is no program '${stray.program}' to attach; the programs are ${someOf(programs.map(({ name }) => name))}`,
    );
  if (spec.maps.some(({ structOps, autocreate }) => structOps && autocreate)) {
    throw new TsbpfError(
      "the object has struct_ops, which could outlive a trace; use 'struct_ops register'",
    );
  }
  const tailCalls = new Set(spec.maps.flatMap(({ slots }) => [...(slots?.values() ?? [])]));
  return programs.flatMap(({ name, section }) => {
    const given = attach.filter(({ program }) => program === name);
    if (given.length > 0) return given;
    const target = sectionTarget(section);
    if (target) return { program: name, target, isBySection: true };
    if (tailCalls.has(name)) return [];
    throw new TsbpfError(
      `the section '${section}' of '${name}' names no target; add 'attach ${name} TARGET', or leave it out with 'only'`,
    );
  });
}

/**
 * An object for many kernels has a program for each way to hook a place, and its own loader picks
 * one. Gives the program that this one stands in for: it hooks the same place, and uses no other maps.
 */
export function preferredTo(
  spec: ObjectSpec,
  program: ProgramSpec,
  all: readonly ProgramSpec[],
): ProgramSpec | undefined {
  const hookOf = (it: ProgramSpec): { place: string; rank: number; maps: number[] } => {
    const [mechanism = "", ...path] = it.section.split("/");
    const ways = MECHANISMS.find((names) => names.includes(mechanism)) ?? [it.name];
    const maps = functionsOf(spec, it)
      .flatMap(({ references }) => references)
      .flatMap((reference) => (reference.kind === "map" ? reference.map : []));
    return { place: `${ways[0]} ${path.at(-1)}`, rank: ways.indexOf(mechanism), maps };
  };
  const own = hookOf(program);
  return all.find((other) => {
    const { place, rank, maps } = hookOf(other);
    // A kretprobe needs a further map, for the arguments that an fexit has.
    const isAlike =
      maps.every((it) => own.maps.includes(it)) && (maps.length > 0 || own.maps.length === 0);
    return place === own.place && rank < own.rank && isAlike;
  });
}

/** A socket filter gets the packets of a device through a socket of its own. */
export function attachPlacement(
  instance: Instance,
  { program, target }: Placement,
  options: AttachOptions,
): Disposable {
  const isFilter = instance.program(program).info().type === BPF_PROG_TYPE_SOCKET_FILTER;
  return within(`can't attach '${program}' to ${describeTarget(target)}`, () =>
    isFilter && target.kind === "dev"
      ? filterDevice(instance.program(program), target.name)
      : instance.attach(program, target, options),
  );
}

/** Whether an attachment has failed since this kernel has no such function or tracepoint. */
export function lacksTarget(error: unknown, target: LinkTarget): boolean {
  if (error instanceof MissingTargetError) return true;
  if (target.kind === "raw_tracepoint") return hasErrno(error, ENOENT);
  if (target.kind !== "kprobe" && target.kind !== "ksyscall") return false;
  return error instanceof SystemError && error.explanation?.startsWith(NO_FUNCTION) === true;
}

/**
 * The number by which an object's programs know a process. In a container that is not its pid there,
 * unless they ask for the pids of a namespace.
 * @throws TsbpfError if the kernel does not tell, which takes its BTF, CAP_BPF and CAP_PERFMON.
 * @kernel Linux 5.8 in a container
 */
export function pidSeenBy(object: BpfObject<SomeBindings>, pid: number): number {
  const { spec } = object;
  const helpers = [...spec.programs, ...spec.subprograms].flatMap(helperCalls);
  const seen = helpers.some(([, name]) => name === "get_ns_current_pid_tgid")
    ? pid
    : firstPidOf(pid);
  if (seen !== undefined) return seen;
  throw new TsbpfError(
    `the kernel does not tell which number process ${pid} has outside this pid namespace, and programs see that one`,
  );
}
