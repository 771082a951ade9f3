import { cString } from "../../base/bytes";
import { hasErrno, ifPossible, SystemError } from "../../base/errors";
import { BtfBuilder } from "../../btf/builder";
import { LINKAGE_GLOBAL } from "../../btf/types";
import type { Host } from "../../host/host";
import { kernelSymbolsIfAny } from "../../host/kernel/kallsyms";
import {
  assemble,
  callHelper,
  computeConstant,
  exit,
  loadImm64,
  moveConstant,
  moveRegister,
  type Statement,
} from "../../insn/assemble";
import { CALL } from "../../insn/instruction";
import type { Feature } from "../../relocate/target";
import { rawBpf } from "../../sys/bpf";
import type { KernelLog, MapAttributes, ProgramAttributes } from "../../sys/create";
import { oneValueArray } from "../../sys/create";
import type { Fd } from "../../sys/fd";
import { encodeStruct } from "../../sys/struct";
import * as uapi from "../../uapi/bpf";
import { link_create_attr } from "../../uapi/bpf-attr";
import { EBADF, EINVAL, EPERM } from "../../uapi/errno";
import type { ObjectFactory } from "./factory";

type Probe = (factory: ObjectFactory, host: Host) => boolean;

const TINY_ARRAY = oneValueArray(4);

/** Each asks the kernel to do the thing. Version numbers mislead, since distributions backport. */
export const PROBES: Readonly<Record<Feature, Probe>> = {
  "mmapable arrays": (factory) =>
    accepts(() => factory.map({ ...TINY_ARRAY, map_flags: uapi.BPF_F_MMAPABLE })),
  "global data": (factory) => addressesValueOf(factory, TINY_ARRAY),
  "per-CPU data": (factory) =>
    addressesValueOf(factory, { ...TINY_ARRAY, map_type: uapi.BPF_MAP_TYPE_PERCPU_ARRAY }),
  "attach cookies": (factory) =>
    accepts(() => load(factory, [callHelper("get_attach_cookie"), exit])),
  probe_read_kernel: (factory) =>
    accepts(() => {
      const stackSlot = [moveRegister(1, uapi.BPF_REG_10), computeConstant(uapi.BPF_ADD, 1, -8)];
      const read = [moveConstant(2, 8), moveConstant(3, 0), callHelper("probe_read_kernel")];
      return load(factory, [...stackSlot, ...read, exit]);
    }),
  "syscall wrappers": (_, host) =>
    host.get(kernelSymbolsIfAny).addressesOf(`__${process.arch}_sys_bpf`).length > 0,
  "uprobe.multi": hasUprobeMulti,
  "arg:ctx tags": honoursContextTags,
  "wide map offsets": allowsWideMapOffsets,
};

/** Lack of privilege says nothing about the kernel; the load itself will report it. */
export function accepts(create: () => Fd): boolean {
  try {
    using _ = create();
    return true;
  } catch (error) {
    if (error instanceof SystemError) return hasErrno(error, EPERM);
    throw error;
  }
}

function load(
  factory: ObjectFactory,
  statements: Statement[],
  more: ProgramAttributes = {},
  log?: KernelLog,
): Fd {
  const insns = assemble(...statements);
  return factory.program({ prog_type: uapi.BPF_PROG_TYPE_TRACEPOINT, insns, ...more }, log);
}

function addressesValueOf(factory: ObjectFactory, array: MapAttributes): boolean {
  return accepts(() => {
    using map = factory.map(array);
    const address = loadImm64(1, uapi.BPF_PSEUDO_MAP_VALUE, map.number, 0);
    return load(factory, [address, moveConstant(0, 0), exit], {
      prog_type: uapi.BPF_PROG_TYPE_SOCKET_FILTER,
    });
  });
}

/** It counts only with the fix that made its pid filter cover a whole process, and refuse pid -1. */
function hasUprobeMulti(factory: ObjectFactory): boolean {
  const attach_type = uapi.BPF_TRACE_UPROBE_MULTI;
  const kind = { prog_type: uapi.BPF_PROG_TYPE_KPROBE, expected_attach_type: attach_type };
  using program = ifPossible(() => load(factory, [moveConstant(0, 0), exit], kind));
  if (!program) return false;
  // A directory cannot be probed, so neither call attaches anything.
  const attachToRoot = (pid: number): number =>
    rawBpf(
      uapi.BPF_LINK_CREATE,
      encodeStruct(link_create_attr, {
        prog_fd: program.number,
        attach_type,
        "uprobe_multi.path": cString("/"),
        "uprobe_multi.offsets": Buffer.alloc(8),
        "uprobe_multi.cnt": 1,
        "uprobe_multi.pid": pid,
      }),
    );
  return attachToRoot(0) === -EBADF && attachToRoot(-1) === -EINVAL;
}

/** A global function hands its tagged `void *` to a helper that takes only a context. */
function honoursContextTags(factory: ObjectFactory): boolean {
  const types = new BtfBuilder();
  const int = types.add({ kind: "int", name: "int", size: 4, encoding: 1, bitOffset: 0, bits: 32 });
  const params = [{ name: "ctx", type: types.add({ kind: "ptr", name: "", type: 0 }) }];
  const type = types.add({ kind: "func_proto", name: "", type: int, params });
  const outer = types.add({ kind: "func", name: "outer", type, linkage: LINKAGE_GLOBAL });
  const inner = types.add({ kind: "func", name: "inner", type, linkage: LINKAGE_GLOBAL });
  types.add({
    kind: "decl_tag",
    name: "arg:ctx",
    type: inner,
    componentIndex: 0,
    isAttribute: false,
  });
  using btf = ifPossible(() => factory.btf(types.encode()));
  if (!btf) return false;
  const callInner = [{ code: CALL, src: uapi.BPF_PSEUDO_CALL, imm: 1 }];
  return accepts(() =>
    load(factory, [callInner, exit, callHelper("get_attach_cookie"), exit], {
      prog_btf_fd: btf.number,
      func_info: new Uint8Array(Uint32Array.of(0, outer, 2, inner).buffer),
      func_info_cnt: 2,
      func_info_rec_size: uapi.bpf_func_info.size,
    }),
  );
}

/** The program is wrong either way. What the verifier objects to tells the two kernels apart. */
function allowsWideMapOffsets(factory: ObjectFactory): boolean {
  const log = { level: 1, text: "" };
  ifPossible(() => {
    using map = factory.map(TINY_ARRAY);
    using _ = load(
      factory,
      [loadImm64(0, uapi.BPF_PSEUDO_MAP_VALUE, map.number, 2 ** 30), exit],
      {},
      log,
    );
  });
  return log.text.includes("invalid access to map value pointer");
}
