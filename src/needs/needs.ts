// The features that a program or a map takes.

import type { Btf } from "../btf/btf";
import type { DeclTagType } from "../btf/types";
import { type BasicBlock, findBlocks, jumps } from "../insn/blocks";
import { classOf, operationOf } from "../insn/disassemble";
import { INDIRECT_CALL, isAtomic, LONG_JUMP, STACK_BYTES } from "../insn/effects";
import {
  CALL,
  type Instruction,
  instructionCount,
  LOAD_IMM64,
  readInstruction,
} from "../insn/instruction";
import { CONTEXT_STRUCTS } from "../relocate/context-arguments";
import type { LoadPlan, ProgramPlan } from "../relocate/plan";
import type { MapDefinition } from "../spec/types";
import * as bpf from "../uapi/bpf";
import {
  attachTypeFeature,
  contextFeature,
  FEATURES,
  type Feature,
  helperFeature,
  helperInTypeFeature,
  mapFlagFeatures,
  mapTypeFeature,
  programTypeFeature,
  sleepableMapFeature,
} from "./features";
import { globalFunctions, type Reach } from "./reach";

export interface Need {
  readonly feature: Feature;
  /** The first instruction that has it. */
  readonly index?: number | undefined;
}

/** Numbers from here on stand for what could not be relocated. */
const FIRST_POISON = 0xbad0000;

export function mapNeeds({ type, flags, keySize, inner }: MapDefinition): Feature[] {
  // No program's stack could hold a longer key.
  const isLongHash = keySize > STACK_BYTES && /hash/.test(bpf.bpf_map_type_names[type] ?? "");
  return [
    mapTypeFeature(type),
    ...(isLongHash ? [FEATURES.longKeys] : []),
    ...mapFlagFeatures(flags),
    ...(inner ? mapNeeds(inner) : []),
  ];
}

/** A kernel refuses some instructions wherever they stand, and the rest only if it `reaches` them. */
export function programNeeds(
  program: ProgramPlan,
  btf: Btf | undefined,
  { has: reaches, contextReads }: Pick<Reach, "has" | "contextReads">,
): Need[] {
  const { type, attachType, flags, code } = program;
  const sleepable =
    type === bpf.BPF_PROG_TYPE_KPROBE ? FEATURES.sleepableUprobes : FEATURES.sleepable;
  const ofKind = [
    programTypeFeature(type),
    // A struct_ops program has its member's number there.
    // One in `tc/ingress` or `tc/egress` is as often a filter, which takes no tcx.
    type === bpf.BPF_PROG_TYPE_STRUCT_OPS || program.spec.section.startsWith("tc/")
      ? undefined
      : attachTypeFeature(attachType),
    flags & bpf.BPF_F_SLEEPABLE && type !== bpf.BPF_PROG_TYPE_SYSCALL ? sleepable : undefined,
    flags & bpf.BPF_F_XDP_HAS_FRAGS ? FEATURES.xdpFragments : undefined,
  ];
  const needs = new Map<string, Need>(
    ofKind.flatMap((feature) => (feature ? [[feature.name, { feature }]] : [])),
  );
  const add = (feature: Feature | undefined, index: number): void => {
    if (feature && !needs.has(feature.name)) needs.set(feature.name, { feature, index });
  };
  const helpers = new Set<number>();
  const context = CONTEXT_STRUCTS[bpf.bpf_prog_type_names[type] ?? ""] ?? "";
  for (const index of globalFunctions(program, btf)) {
    add(FEATURES.globalFunctions, index);
    if (parameterKinds(program, index, btf as Btf).includes("memory"))
      add(FEATURES.pointerArguments, index);
  }
  for (const [index, offset] of contextReads) add(contextFeature(context, offset), index);
  for (let index = 0; index < instructionCount(code); index++) {
    const instruction = readInstruction(code, index);
    const { code: opcode, src, imm } = instruction;
    const isHelper = opcode === CALL && src === 0 && imm < FIRST_POISON;
    if (isHelper && reaches(index) && helpers.size < helpers.add(imm).size)
      for (const feature of [helperFeature(imm), helperInTypeFeature(imm, type)])
        add(feature, index);
    add(ofOpcode(instruction) ?? (reaches(index) ? ofOffset(instruction) : undefined), index);
    if (opcode === LOAD_IMM64) index++;
  }
  // The address of a callback is refused even where the helper that takes it is out of reach.
  const callback = program.functions.length > 1 ? firstCallback(code) : undefined;
  if (callback !== undefined)
    add(
      { ...helperFeature(bpf.bpf_func_id_names.indexOf("for_each_map_elem")), name: "callbacks" },
      callback,
    );
  return [...needs.values()];
}

/** A kernel looks at each map that a program refers to, even from code that it does not reach. */
export function mapUseNeeds({ type, flags, fdSlots }: ProgramPlan, { maps }: LoadPlan): Need[] {
  const isSleepable = (flags & bpf.BPF_F_SLEEPABLE) !== 0;
  return fdSlots.flatMap((slot) => {
    const map = slot.kind === "map" ? maps[slot.map]?.spec : undefined;
    if (!map) return [];
    const isLazyHash =
      map.flags & bpf.BPF_F_NO_PREALLOC &&
      /^(percpu_)?hash/.test(bpf.bpf_map_type_names[map.type] ?? "");
    return [
      isSleepable ? sleepableMapFeature(map.type) : undefined,
      isLazyHash && (isSleepable || type === bpf.BPF_PROG_TYPE_PERF_EVENT)
        ? FEATURES.lazyHashes
        : undefined,
    ].flatMap((feature) => (feature ? { feature, index: slot.index } : []));
  });
}

/** What every kernel with BTF has, and what so only dates an object. */
export function earlyNeeds({ code }: ProgramPlan): Feature[] {
  const end = instructionCount(code);
  return [
    ...(end > bpf.BPF_MAXINSNS ? [FEATURES.longPrograms] : []),
    ...(hasCycle(findBlocks(code, { start: 0, end }, jumps())) ? [FEATURES.loops] : []),
  ];
}

/** Without a cycle, each block can be taken once all that lead to it have been. */
function hasCycle(blocks: readonly BasicBlock[]): boolean {
  const waiting = new Map(blocks.map((it) => [it, it.predecessors.length]));
  const taken = blocks.filter((it) => it.predecessors.length === 0);
  for (const { successors } of taken)
    for (const it of successors) {
      waiting.set(it, (waiting.get(it) as number) - 1);
      if (waiting.get(it) === 0) taken.push(it);
    }
  return taken.length < blocks.length;
}

/** The first global function with a tag that only the kernel acts on. One that ignores it may still accept the code. */
export function firstTagged(program: ProgramPlan, btf: Btf | undefined): number | undefined {
  return globalFunctions(program, btf).find((start) =>
    argumentTags(program, start, btf as Btf).some(({ name }) => name !== CONTEXT_TAG),
  );
}

const CONTEXT_TAG = "arg:ctx";

function argumentTags({ funcInfo }: ProgramPlan, start: number, btf: Btf): DeclTagType[] {
  const { typeId } = funcInfo.find(({ index }) => index === start) ?? {};
  return Array.from(btf.ofKind("decl_tag")).flatMap(([, it]) =>
    it.type === typeId && it.name.startsWith("arg:") ? it : [],
  );
}

/** Those of the function at `start`. A pointer to a type that some program has as its context may be just that. */
export function parameterKinds(
  program: ProgramPlan,
  start: number,
  btf: Btf,
): ("context" | "memory" | "other")[] {
  const { typeId = 0 } = program.funcInfo.find(({ index }) => index === start) ?? {};
  if (typeId === 0 || typeId >= btf.endId) return [];
  const contexts = [...Object.values(CONTEXT_STRUCTS), "pt_regs", "user_pt_regs"];
  const tags = argumentTags(program, start, btf);
  return btf.expect(btf.expect(typeId, "func").type, "func_proto").params.map(({ type }, i) => {
    if (tags.some((it) => it.componentIndex === i && it.name === CONTEXT_TAG)) return "context";
    const param = type ? btf.resolve(type) : undefined;
    if (param?.kind !== "ptr" || param.type === 0) return "other";
    return contexts.includes(btf.resolve(param.type).name) ? "context" : "memory";
  });
}

function firstCallback(code: Buffer): number | undefined {
  for (let index = 0; index < instructionCount(code); index++) {
    const { code: opcode, src } = readInstruction(code, index);
    if (opcode === LOAD_IMM64 && src === bpf.BPF_PSEUDO_FUNC) return index;
  }
  return undefined;
}

function ofOpcode(instruction: Instruction): Feature | undefined {
  const { code, src, imm } = instruction;
  const kind = classOf(code);
  if (code === CALL)
    return src === 0 ? undefined : src === bpf.BPF_PSEUDO_CALL ? FEATURES.calls : FEATURES.kfuncs;
  if (code === INDIRECT_CALL) return FEATURES.indirectCalls;
  if (code === LOAD_IMM64)
    return src === bpf.BPF_PSEUDO_BTF_ID
      ? FEATURES.typedSymbols
      : src === bpf.BPF_PSEUDO_MAP_VALUE
        ? FEATURES.globalData
        : undefined;
  if (isAtomic(instruction) && imm !== bpf.BPF_ADD)
    return imm === bpf.BPF_LOAD_ACQ || imm === bpf.BPF_STORE_REL
      ? FEATURES.acquireRelease
      : FEATURES.atomics;
  const isSwap = kind === bpf.BPF_ALU64 && operationOf(code) === bpf.BPF_END;
  if (code === LONG_JUMP || isSwap || (kind === bpf.BPF_LDX && (code & 0xe0) === bpf.BPF_MEMSX))
    return FEATURES.v4;
  if (code === (bpf.BPF_JMP | bpf.BPF_JA | bpf.BPF_X))
    return { ...mapTypeFeature(bpf.bpf_map_type_names.indexOf("insn_array")), name: "jump tables" };
  if (code === (bpf.BPF_JMP | bpf.BPF_JCOND)) return FEATURES.mayGoto;
  return kind === bpf.BPF_JMP32 ? FEATURES.jump32 : undefined;
}

/** Signed divisions and moves that extend a sign are old opcodes with an offset. */
function ofOffset({ code, offset }: Instruction): Feature | undefined {
  const isArithmetic = classOf(code) === bpf.BPF_ALU || classOf(code) === bpf.BPF_ALU64;
  const isCast = operationOf(code) === bpf.BPF_MOV && offset < 8;
  return isArithmetic && offset !== 0 && !isCast ? FEATURES.v4 : undefined;
}
