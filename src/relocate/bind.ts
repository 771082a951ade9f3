import { FormatError } from "../base/errors";
import type { Btf } from "../btf/btf";
import {
  CALL,
  INSTRUCTION_SIZE,
  instructionCount,
  patchImm64,
  patchInstruction,
  readInstruction,
} from "../insn/instruction";
import type { ExternSpec, ObjectSpec } from "../spec/types";
import * as uapi from "../uapi/bpf";
import type { Draft } from "./draft";
import { bindKernelSymbol, type SymbolBinding } from "./kernel-symbols";
import type { FdSlot, MapPlan } from "./plan";
import type { TargetKernel } from "./target";

const MISSING_MAP_POISON = 2_001_000_000;
const MISSING_KFUNC_POISON = 2_002_000_000;
const OLDER_HELPERS = new Map<string | undefined, string>([
  ["probe_read_kernel", "probe_read"],
  ["probe_read_user", "probe_read"],
  ["probe_read_kernel_str", "probe_read_str"],
  ["probe_read_user_str", "probe_read_str"],
]);

/** Points instructions at maps, variables and the kernel's symbols. */
export class Binder {
  readonly kfuncModules: number[] = [];
  private readonly symbols = new Map<ExternSpec, SymbolBinding>();

  constructor(
    private readonly spec: ObjectSpec,
    private readonly maps: readonly (MapPlan | undefined)[],
    usedExterns: ReadonlySet<ExternSpec>,
    private readonly kernel: TargetKernel,
  ) {
    for (const extern of spec.externs) {
      if (extern.kind === "kconfig" || !usedExterns.has(extern)) continue;
      const binding = bindKernelSymbol(extern, spec.btf as Btf, kernel);
      this.symbols.set(extern, binding);
      const module = binding.kind === "typed" && extern.kind === "function" && binding.module?.id;
      if (module && !this.kfuncModules.includes(module)) this.kfuncModules.push(module);
    }
  }

  /** Patches all that is known already, and gives the places that wait for an fd. */
  bind(draft: Draft): FdSlot[] {
    this.replaceMissingHelpers(draft.code);
    return draft.spec.references.flatMap((reference): FdSlot | [] => {
      const { index } = reference;
      switch (reference.kind) {
        case "map":
          patchInstruction(draft.code, index, { src: uapi.BPF_PSEUDO_MAP_FD });
          return reference;
        case "data":
          return this.bindData(draft, index, reference.map, reference.offset);
        case "jump table":
          patchInstruction(draft.code, index, { src: uapi.BPF_PSEUDO_MAP_VALUE, offset: 0 });
          return reference;
        case "extern":
          return this.bindExtern(draft, index, reference.extern);
        default:
          return [];
      }
    });
  }

  private bindData(draft: Draft, index: number, map: number, offset: number): FdSlot | [] {
    const { code } = draft;
    if (!this.maps[map]) {
      const { section, kind } = this.spec.maps[map]?.globals ?? {};
      const lack =
        kind === "percpu" ? "per-CPU variables" : "global data, which came with Linux 5.2";
      draft.poison(
        index,
        MISSING_MAP_POISON + map,
        `it uses ${section}, and this kernel has no ${lack}`,
      );
      return [];
    }
    patchInstruction(code, index, { src: uapi.BPF_PSEUDO_MAP_VALUE });
    patchInstruction(code, index + 1, { imm: offset + (this.maps[map]?.contents?.offset ?? 0) });
    return { kind: "map", index, map };
  }

  private bindExtern(draft: Draft, index: number, externIndex: number): FdSlot | [] {
    const extern = this.spec.externs[externIndex] as ExternSpec;
    const isCall = draft.spec.code[index * INSTRUCTION_SIZE] === CALL;
    if (isCall && extern.kind !== "function") {
      throw new FormatError(
        `function '${draft.spec.name}' calls '${extern.name}', which is a variable`,
      );
    }
    if (extern.kind === "kconfig") {
      const map = this.spec.maps.findIndex(({ globals }) => globals?.kind === "kconfig");
      return this.bindData(draft, index, map, extern.offset);
    }

    const binding = this.symbols.get(extern) as SymbolBinding;
    if (binding.kind !== "typed") {
      if (binding.kind === "address") patchImm64(draft.code, index, binding.address);
      else if (isCall) draft.poison(index, MISSING_KFUNC_POISON + externIndex, binding.reason);
      else patchImm64(draft.code, index, 0n);
      return [];
    }
    const module = binding.module?.id;
    if (isCall) {
      const offset = module === undefined ? 0 : this.kfuncModules.indexOf(module) + 1;
      patchInstruction(draft.code, index, {
        src: uapi.BPF_PSEUDO_KFUNC_CALL,
        imm: binding.id,
        offset,
      });
      return [];
    }
    patchInstruction(draft.code, index, { src: uapi.BPF_PSEUDO_BTF_ID, imm: binding.id });
    return module === undefined ? [] : { kind: "module", index: index + 1, module };
  }

  /** Before Linux 5.5, one helper read both kernel and user memory. */
  private replaceMissingHelpers(code: Buffer): void {
    for (let index = 0, count = instructionCount(code); index < count; index++) {
      if (code[index * INSTRUCTION_SIZE] !== CALL) continue;
      const { src, imm } = readInstruction(code, index);
      const older = OLDER_HELPERS.get(uapi.bpf_func_id_names[imm]);
      if (src !== 0 || !older || this.kernel.supports("probe_read_kernel")) continue;
      patchInstruction(code, index, {
        imm: uapi.bpf_func_id_names.indexOf(older),
      });
    }
  }
}
