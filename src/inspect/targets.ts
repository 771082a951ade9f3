// Whether what a program attaches to is there, with the arguments that the program reads.

import { catchFormatError, FormatError } from "../base/errors";
import type { Btf } from "../btf/btf";
import { essentialName, isComposite, type TypeId } from "../btf/types";
import { sectionTarget } from "../link/section";
import { FEATURES } from "../needs/features";
import { lackOf } from "../needs/judge";
import { hasFunction, type KernelProfile } from "../needs/profile";
import type { Reach } from "../needs/reach";
import type { ProgramPlan } from "../relocate/plan";
import { findKernelType, type KernelType, type TargetKernel } from "../relocate/target";
import { sectionMeaning } from "../spec/sections";
import { someOf } from "../text/printable";
import * as bpf from "../uapi/bpf";
import type { Finding } from "./obstacle";

const SYSCALL_PREFIXES = [
  "__x64_sys_",
  "__arm64_sys_",
  "__s390x_sys_",
  "__riscv_sys_",
  "__do_sys_",
  "sys_",
];
const UNKNOWN_MODULES = ", unless a module has it";

export interface Subject {
  readonly program: ProgramPlan;
  readonly kernel: KernelProfile;
  readonly target: TargetKernel;
  readonly reach: Reach;
  /** The struct that the object takes the base of a load for, by its instruction. */
  structAt(index: number): string | undefined;
}

export function targetFindings(subject: Subject): Finding[] {
  const { program, kernel, target } = subject;
  const { targetName } = program;
  if (!targetName) return probeFindings(subject);
  const { name, kind, place, description } = targetName;
  const found = findKernelType(target, name, kind, place);
  if (!found) return [absent(description, kernel, kind === "func" ? name : undefined)];
  const traceable =
    program.type === bpf.BPF_PROG_TYPE_TRACING &&
    kind === "func" &&
    program.attachType !== bpf.BPF_TRACE_ITER
      ? kernel.traceable?.()
      : undefined;
  if (traceable && !traceable.has(name))
    return [
      {
        kind: "target",
        message: `${description} cannot be traced in this kernel${variantsText(name, kernel)}`,
      },
    ];
  return program.attachType === bpf.BPF_TRACE_ITER
    ? []
    : [
        ...markFindings(subject, name, description),
        ...argumentFindings(subject, found, description),
      ];
}

/** Only a function that the kernel has marked takes a program that sleeps or changes its result, and BTF lacks the marks. */
function markFindings({ program, kernel }: Subject, name: string, description: string): Finding[] {
  if (program.type !== bpf.BPF_PROG_TYPE_TRACING || program.attachType === bpf.BPF_TRACE_RAW_TP)
    return [];
  const sleeps = (program.flags & bpf.BPF_F_SLEEPABLE) !== 0;
  const modifies = program.attachType === bpf.BPF_MODIFY_RETURN && !name.startsWith("security_");
  const injectsErrors = hasFunction(kernel.btf, "within_error_injection_list");
  const isMarked = injectsErrors && SYSCALL_PREFIXES.some((it) => name.startsWith(it));
  if (!(sleeps || modifies) || isMarked) return [];
  const takes = `${description} takes a program that ${modifies ? "changes its result" : "sleeps"} only`;
  return injectsErrors || hasFunction(kernel.btf, "register_btf_fmodret_id_set")
    ? [{ kind: "target", isDoubt: true, message: `${takes} if this kernel marks it for that` }]
    : [
        {
          kind: "target",
          message: `${takes} with CONFIG_FUNCTION_ERROR_INJECTION, which this kernel lacks`,
        },
      ];
}

function absent(description: string, kernel: KernelProfile, name?: string): Finding {
  const message = `${description} does not exist in this kernel${kernel.modules ? "" : UNKNOWN_MODULES}`;
  return { kind: "target", message: message + (name ? variantsText(name, kernel) : "") };
}

const knownClones = new WeakMap<ReadonlySet<string>, string[]>();

/** Such as `tcp_ack.isra.0`. They are few among a kernel's functions. */
function clonesIn(functions: ReadonlySet<string>): string[] {
  const clones =
    knownClones.get(functions) ??
    [...functions].filter((it) => it.includes(".") && !it.includes(".cold"));
  knownClones.set(functions, clones);
  return clones;
}

/** What a compiler or a renaming makes of a function's name. */
function variantsText(name: string, kernel: KernelProfile): string {
  const bare = name.replace(/^_+/, "");
  const traceable = kernel.traceable?.();
  const renamed = [
    bare,
    `_${bare}`,
    `__${bare}`,
    `${name}_noprof`,
    `do_${bare}`,
    bare.replace(/^do_/, ""),
  ];
  const clones = traceable ? clonesIn(traceable).filter((it) => it.startsWith(`${name}.`)) : [];
  const all = [
    ...clones,
    ...new Set(
      renamed.filter((it) => it !== name && (traceable?.has(it) ?? hasFunction(kernel.btf, it))),
    ),
  ];
  return all.length > 0 ? `; it has ${someOf(all)}` : "";
}

/** For what is attached by name after the load. */
function probeFindings({ program, kernel, target, reach }: Subject): Finding[] {
  const { section } = program.spec;
  const place = catchFormatError(() => sectionTarget(section));
  // Such a program may be meant for a tail call, or be attached by its loader.
  if (place instanceof FormatError)
    return [
      { kind: "target", isDoubt: true, message: `its section names no target: ${place.message}` },
    ];
  const has = (name: string, kind: "func" | "typedef"): boolean =>
    findKernelType(target, name, kind) !== undefined;
  const hasSyscall = (name: string): boolean =>
    SYSCALL_PREFIXES.some((it) => has(it + name, "func") || kernel.traceable?.()?.has(it + name));
  // BTF may lack a call without arguments, whose wrappers are one function under several names.
  const ofSyscall = (name: string, description: string): Finding[] =>
    hasSyscall(name)
      ? []
      : [
          {
            kind: "target",
            isDoubt: !kernel.traceable?.(),
            message: `${description} does not exist in this kernel`,
          },
        ];
  if (place?.kind === "ksyscall") return ofSyscall(place.name, `the system call ${place.name}`);
  if (place?.kind === "tracepoint" && place.category === "syscalls")
    return ofSyscall(place.name.replace(/^sys_(enter|exit)_/, ""), `the tracepoint ${place.name}`);
  if (place?.kind === "tracepoint" || place?.kind === "raw_tracepoint") {
    const description = `the tracepoint ${place.name}`;
    const found = findKernelType(target, `btf_trace_${place.name}`, "typedef");
    if (!found) return [absent(description, kernel)];
    const { length } = signatureOf(found).given;
    return place.kind === "tracepoint" ? [] : readsBeyond(reach, length, length, description);
  }
  if (place?.kind !== "kprobe") return [];
  if (!hasFunction(kernel.btf, "register_kprobe"))
    return [{ kind: "target", message: "this kernel has no kprobes" }];
  const { symbol } = place;
  if (/[*?]/.test(symbol) || sectionMeaning(section)?.form.includes(".")) return [];
  const traceable = kernel.traceable?.();
  if (traceable?.has(symbol) ?? has(symbol, "func")) return [];
  // BTF leaves out some functions that are there.
  return [{ ...absent(`the function ${symbol}`, kernel, symbol), isDoubt: !traceable }];
}

function signatureOf({ btf, id }: KernelType): { given: TypeId[]; result: TypeId } {
  const own = btf.type(id);
  const prototype = own.kind === "func" ? own.type : btf.expect(btf.resolveId(id), "ptr").type;
  const { params, type: result } = btf.expect(prototype, "func_proto");
  // A tracepoint's first argument is its own.
  const given = params.slice(own.kind === "func" ? 0 : 1).map(({ type }) => type);
  return { given: given.filter((type) => type !== 0), result };
}

function readsBeyond(reach: Reach, words: number, count: number, description: string): Finding[] {
  const has = `${description} has ${count} argument${count === 1 ? "" : "s"} in this kernel`;
  return [...reach.contextReads]
    .filter(([, offset]) => offset >> 3 >= words)
    .map(([index, offset]) => ({
      kind: "target",
      index,
      message: `${has}, and the program reads word ${(offset >> 3) + 1} of its context`,
    }));
}

function argumentFindings(
  { program, kernel, reach, structAt }: Subject,
  found: KernelType,
  description: string,
): Finding[] {
  const { btf, id } = found;
  const { given, result } = signatureOf(found);
  const words = given.flatMap((type) => Array<TypeId>(Math.ceil(btf.sizeOf(type) / 8)).fill(type));
  const hasResult = ![bpf.BPF_TRACE_FENTRY, bpf.BPF_TRACE_RAW_TP].includes(program.attachType);
  const all = hasResult ? [...words, result] : words;
  const lack =
    btf.type(id).kind === "func" &&
    given.some((type) => isComposite(btf.resolve(type))) &&
    lackOf(FEATURES.structArguments, kernel);
  const beyond = readsBeyond(reach, all.length, given.length, description);
  const misread = [...reach.dereferences].flatMap(([index, word]): Finding[] => {
    const [type, struct] = [all[word], structAt(index)];
    const actual = type ? btf.resolve(type) : undefined;
    const what = `${word < words.length ? `argument ${word + 1}` : "the result"} of ${description}`;
    if (actual?.kind === "int" || actual?.kind === "enum")
      return [
        {
          kind: "target",
          index,
          message: `${what} is a number in this kernel, and the program reads through it`,
        },
      ];
    const pointee = actual?.kind === "ptr" && actual.type ? btf.resolve(actual.type) : undefined;
    if (
      !struct ||
      !pointee?.name ||
      !isComposite(pointee) ||
      areRelated(btf, essentialName(struct), pointee.name)
    )
      return [];
    return [
      {
        kind: "target",
        index,
        isDoubt: true,
        message: `${what} is a struct ${pointee.name} in this kernel, and the program reads it as a struct ${struct}`,
      },
    ];
  });
  return [
    ...(lack ? [{ kind: "feature" as const, message: lack.message, since: lack.since }] : []),
    ...beyond,
    ...misread,
  ];
}

/** Whether one struct starts with the other, as a tcp_sock does with a sock. */
function areRelated(btf: Btf, first: string, second: string): boolean {
  const startsWith = (outer: string, inner: string): boolean => {
    for (let id = btf.find(outer, "struct"); id; ) {
      const type = btf.resolve(id);
      if (type.name === inner) return true;
      id = isComposite(type) ? type.members[0]?.type : undefined;
    }
    return false;
  };
  const areAddresses = [first, second].every((it) => it.startsWith("sockaddr"));
  return first === second || areAddresses || startsWith(first, second) || startsWith(second, first);
}
