import { cString, u32Bytes } from "../../base/bytes";
import { ifPossible, TsbpfError, within } from "../../base/errors";
import { Host } from "../../host/host";
import { kernelProfile } from "../../host/kernel/profile";
import { kernelVersion } from "../../host/kernel/uname";
import { patchInstruction } from "../../insn/instruction";
import { Program } from "../../program/program";
import { trampolineHazard } from "../../program/trampoline";
import { withCounters } from "../../relocate/coverage/instrument";
import {
  COUNTER_MAP_NAME,
  type CounterLayout,
  encodeCounterMap,
} from "../../relocate/coverage/layout";
import type { FdSlot, LoadPlan, ProgramPlan } from "../../relocate/plan";
import type { ProgramSpec } from "../../spec/types";
import { bpf } from "../../sys/bpf";
import type { ProgramAttributes } from "../../sys/create";
import { oneValueArray } from "../../sys/create";
import type { Fd } from "../../sys/fd";
import { freezeMap, updateElement } from "../../sys/map-elements";
import { encodeStruct } from "../../sys/struct";
import * as uapi from "../../uapi/bpf";
import { prog_bind_map_attr } from "../../uapi/bpf-attr";
import { step } from "../errors";
import type { LoadedMap } from "./maps";
import type { EditedProgram, ResolvedOptions } from "./options";
import type { LoadSession } from "./session";
import { passVerifier, type Submit } from "./verification";

export interface LoadedProgram {
  readonly spec: ProgramSpec;
  readonly program: Program;
  /** The type and expected attach type that it was loaded with. */
  readonly type: number;
  readonly attachType: number;
}

/** Gives one program its fds and takes it through the verifier. The caller owns the result. */
export function loadPlannedProgram(
  program: ProgramPlan,
  plan: LoadPlan,
  maps: readonly (LoadedMap | undefined)[],
  session: LoadSession,
): Program {
  const { options } = session;
  const hazard =
    program.targetsProgram && options.target && trampolineHazard(options.target.program);
  if (hazard)
    throw new TsbpfError(`can't load '${program.spec.name}' against its target: ${hazard}`);
  const verify = ({ program: planned, ownMap }: EditedProgram, heard: ResolvedOptions): Fd => {
    const description = describe(planned, plan, session);
    const submit: Submit = (log) => {
      const insns = withFds(planned, maps, ownMap, session);
      return session.factory.program({ ...description, insns }, log);
    };
    return passVerifier(planned, plan.spec, submit, heard, () =>
      ifPossible(() => kernelProfile(new Host())),
    );
  };
  const addCounters = (): EditedProgram => {
    const counted = within(`can't add coverage counters to program '${program.spec.name}'`, () =>
      withCounters(program, plan.spec.btf),
    );
    return { program: counted.program, ownMap: createCounterMap(counted.layout, session) };
  };
  const [plain, edit] = [
    { program, ownMap: undefined },
    options.coverage ? addCounters : options.edit,
  ];
  // First as it is: added code must neither hide a refusal nor be blamed for one.
  if (edit) verify(plain, { ...options, onVerified: undefined })[Symbol.dispose]();
  const fd = verify(edit?.(program) ?? plain, options);
  // Constants that no instruction reads, such as bpf_metadata_*, must outlive this process too.
  for (const loaded of maps) {
    if (loaded?.spec.globals?.kind !== "rodata") continue;
    const attributes = { prog_fd: fd.number, map_fd: loaded.map.fd.number };
    ifPossible(() => bpf(uapi.BPF_PROG_BIND_MAP, prog_bind_map_attr, attributes));
  }
  return new Program(fd);
}

function describe(
  program: ProgramPlan,
  { spec, kfuncModules }: LoadPlan,
  session: LoadSession,
): ProgramAttributes {
  const { options, btf } = session;
  const metadataDevice =
    program.type === uapi.BPF_PROG_TYPE_XDP ? options.xdpMetadataDevice : undefined;
  const { target } = program;
  const moduleFds =
    kfuncModules.length > 0 ? [0, ...kfuncModules.map((id) => session.moduleFd(id))] : [];
  const funcInfo = btf ? program.funcInfo : [];
  const lineInfo = btf ? program.lineInfo : [];
  return {
    prog_type: program.type,
    prog_name: program.spec.name.replace(/[^\w.]/g, "_"),
    expected_attach_type: program.attachType,
    prog_flags: program.flags | (metadataDevice ? uapi.BPF_F_XDP_DEV_BOUND_ONLY : 0),
    prog_ifindex: metadataDevice ?? options.offloadDevice,
    license: cString(spec.license),
    kern_version:
      program.type === uapi.BPF_PROG_TYPE_KPROBE ? (spec.kernelVersion ?? kernelVersion()) : 0,
    attach_btf_id: target?.id,
    // The same field as attach_btf_obj_fd.
    attach_prog_fd: program.targetsProgram
      ? options.target?.program.fd.number
      : session.moduleFd(target?.module),
    fd_array: table(moduleFds, 1, (fd) => [fd]),
    prog_btf_fd: btf?.number,
    func_info: table(funcInfo, 2, (it) => [it.index, it.typeId]),
    func_info_cnt: funcInfo.length,
    func_info_rec_size: btf && uapi.bpf_func_info.size,
    line_info: table(lineInfo, 4, (it) => [it.index, it.fileName, it.sourceLine, it.lineAndColumn]),
    line_info_cnt: lineInfo.length,
    line_info_rec_size: btf && uapi.bpf_line_info.size,
  };
}

/** Records of `width` words each, as the kernel reads them. Undefined if there are none. */
function table<T>(
  records: readonly T[],
  width: number,
  wordsOf: (record: T) => number[],
): Uint8Array | undefined {
  if (records.length === 0) return undefined;
  // From Node's pool, since the address of a small array is costly to take.
  const bytes = Buffer.allocUnsafe(4 * width * records.length);
  const words = new Uint32Array(bytes.buffer, bytes.byteOffset, width * records.length);
  for (let i = 0; i < records.length; i++) words.set(wordsOf(records[i] as T), i * width);
  return bytes;
}

/** A jump table belongs to one attempt at loading one program, so each call makes new ones. */
function withFds(
  program: ProgramPlan,
  maps: readonly (LoadedMap | undefined)[],
  ownMap: Fd | undefined,
  session: LoadSession,
): Buffer {
  const jumpTables = new Map<number, number>();
  const fdFor = (slot: FdSlot): number | undefined => {
    if (slot.kind === "map") return maps[slot.map]?.map.fd.number;
    if (slot.kind === "own") return ownMap?.number;
    if (slot.kind === "module") return session.moduleFd(slot.module);
    if (!jumpTables.has(slot.table))
      jumpTables.set(slot.table, createJumpTable(slot.targets, session).number);
    return jumpTables.get(slot.table);
  };
  const code = Buffer.from(program.code);
  for (const slot of program.fdSlots)
    patchInstruction(code, slot.index, { imm: fdFor(slot) ?? -1 });
  return code;
}

function createJumpTable(targets: readonly number[], { factory, temporaries }: LoadSession): Fd {
  return step("create a jump table, which needs a kernel with insn_array maps", () => {
    const table = temporaries.add(
      factory.map({
        map_type: uapi.BPF_MAP_TYPE_INSN_ARRAY,
        map_name: ".jumptables",
        key_size: 4,
        value_size: uapi.bpf_insn_array_value.size,
        max_entries: targets.length,
      }),
    );
    for (const [entry, orig_off] of targets.entries()) {
      updateElement(table, u32Bytes(entry), encodeStruct(uapi.bpf_insn_array_value, { orig_off }));
    }
    freezeMap(table);
    return table;
  });
}

/** The program keeps the map alive. */
function createCounterMap(layout: CounterLayout, { factory, temporaries }: LoadSession): Fd {
  return step("create the map of coverage counters", () => {
    const value = encodeCounterMap(layout);
    const map = temporaries.add(factory.map(oneValueArray(value.length, COUNTER_MAP_NAME)));
    updateElement(map, u32Bytes(0), value);
    return map;
  });
}
