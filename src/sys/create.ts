import { rawSyscall } from "../../native-shims/libc";
import { cString, readCString } from "../base/bytes";
import { instructionCount } from "../insn/instruction";
import {
  BPF_BTF_LOAD,
  BPF_COMMON_ATTRS,
  BPF_MAP_CREATE,
  BPF_MAP_TYPE_ARRAY,
  BPF_PROG_LOAD,
  bpf_common_attr,
} from "../uapi/bpf";
import { btf_load_attr, map_create_attr, prog_load_attr } from "../uapi/bpf-attr";
import { EAGAIN, EINVAL, ENOSPC } from "../uapi/errno";
import { bpfCommandName, bpfOpen, checkedBpf, rawBpf } from "./bpf";
import { Fd } from "./fd";
import { encodeStruct, type StructInput } from "./struct";
import { systemError } from "./syscall";

export type MapAttributes = StructInput<typeof map_create_attr>;
export type ProgramAttributes = StructInput<typeof prog_load_attr> & { readonly insns?: Buffer };
export type BtfAttributes = StructInput<typeof btf_load_attr>;

/** Asks for the kernel's log of a load, and receives it, whether the load succeeds or fails. */
export interface KernelLog {
  /** 1 for the failing path, 2 for every step, 4 for statistics; they add up. */
  readonly level: number;
  /** Starts with the largest buffer, so that a slow verification is not repeated for a larger one. */
  readonly isLong?: boolean;
  text: string;
}

// The most that a kernel takes for a program before Linux 5.2, and for BTF before 6.4.
const FIRST_LOG_BYTES = 2 ** 24 - 1;
const MAP_LOG_BYTES = 4096;
// Below both the kernel's limit and the longest string that V8 can make.
const MAX_LOG_BYTES = 256 * 1024 * 1024;
const ATTEMPTS_WHEN_INTERRUPTED = 5;

export function createMap(attributes: MapAttributes): Fd {
  return bpfOpen(BPF_MAP_CREATE, map_create_attr, attributes);
}

export function oneValueArray(value_size: number, map_name?: string): MapAttributes {
  return { map_type: BPF_MAP_TYPE_ARRAY, map_name, key_size: 4, value_size, max_entries: 1 };
}

/** What the kernel logs when it refuses a map. Only the newest kernels log, and only some faults. */
export function mapCreationLog(attributes: MapAttributes): string {
  const attr = encodeStruct(map_create_attr, attributes);
  const log_buf = Buffer.alloc(MAP_LOG_BYTES);
  const common = encodeStruct(bpf_common_attr, { log_buf, log_size: log_buf.length, log_level: 1 });
  const result = rawSyscall(
    "bpf",
    BPF_MAP_CREATE | BPF_COMMON_ATTRS,
    attr,
    attr.length,
    common,
    common.length,
  );
  if (result >= 0) rawSyscall("close", result);
  return readCString(log_buf).trim().replaceAll("\n", " ");
}

/** The licence is by default that of tsbpf's own programs. */
export function loadProgram(attributes: ProgramAttributes, log?: KernelLog): Fd {
  const insn_cnt = attributes.insns && instructionCount(attributes.insns);
  const whole = { license: cString("Dual MIT/GPL"), insn_cnt, ...attributes };
  return loadWithLog(BPF_PROG_LOAD, log, (log_level, log_buf) =>
    encodeStruct(prog_load_attr, { ...whole, log_level, log_buf, log_size: log_buf?.length }),
  );
}

export function loadBtf(btf: Buffer, attributes: BtfAttributes = {}, log?: KernelLog): Fd {
  return loadWithLog(BPF_BTF_LOAD, log, (btf_log_level, btf_log_buf) =>
    encodeStruct(btf_load_attr, {
      ...attributes,
      btf,
      btf_size: btf.length,
      btf_log_level,
      btf_log_buf,
      btf_log_size: btf_log_buf?.length,
    }),
  );
}

function loadWithLog(
  command: number,
  log: KernelLog | undefined,
  encode: (level?: number, buffer?: Buffer) => Buffer,
): Fd {
  let size = log?.isLong ? MAX_LOG_BYTES : FIRST_LOG_BYTES;
  for (let attempt = 1; ; attempt++) {
    // Untouched pages of a large buffer cost nothing.
    const buffer = log && Buffer.alloc(size);
    const result = rawBpf(command, encode(log?.level, buffer));
    if (result === -ENOSPC && log && buffer && 4 * size <= MAX_LOG_BYTES) {
      log.text = readCString(buffer);
      size *= 4;
    } else if (result === -EINVAL && size > FIRST_LOG_BYTES && buffer?.[0] === 0) {
      // The kernel takes no larger log, so the cut one must do.
      throw systemError(bpfCommandName(command), ENOSPC);
    } else if (result !== -EAGAIN || attempt >= ATTEMPTS_WHEN_INTERRUPTED) {
      if (log && buffer) log.text = readCString(buffer);
      return new Fd(checkedBpf(command, result));
    }
  }
}
