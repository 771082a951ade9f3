import { readCString } from "../base/bytes";
import { BPF_BTF_LOAD, BPF_MAP_CREATE, BPF_PROG_LOAD } from "../uapi/bpf";
import { btf_load_attr, map_create_attr, prog_load_attr } from "../uapi/bpf-attr";
import { EAGAIN, ENOSPC } from "../uapi/errno";
import { bpfOpen, checkedBpf, rawBpf } from "./bpf";
import { Fd } from "./fd";
import { encodeStruct, type StructInput } from "./struct";

export type MapAttributes = StructInput<typeof map_create_attr>;
export type ProgramAttributes = StructInput<typeof prog_load_attr>;
export type BtfAttributes = StructInput<typeof btf_load_attr>;

/** Asks for the kernel's log of a load, and receives it, whether the load succeeds or fails. */
export interface KernelLog {
  /** 1 for the failing path, 2 for every step, 4 for statistics; they add up. */
  readonly level: number;
  text: string;
}

const FIRST_LOG_BYTES = 16 * 1024 * 1024;
// Below both the kernel's limit and the longest string that V8 can make.
const MAX_LOG_BYTES = 256 * 1024 * 1024;
const ATTEMPTS_WHEN_INTERRUPTED = 5;

export function createMap(attributes: MapAttributes): Fd {
  return bpfOpen(BPF_MAP_CREATE, map_create_attr, attributes);
}

export function loadProgram(attributes: ProgramAttributes, log?: KernelLog): Fd {
  return loadWithLog(BPF_PROG_LOAD, log, (log_level, log_buf) =>
    encodeStruct(prog_load_attr, { ...attributes, log_level, log_buf, log_size: log_buf?.length }),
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
  let size = FIRST_LOG_BYTES;
  for (let attempt = 1; ; attempt++) {
    // Untouched pages of a large buffer cost nothing.
    const buffer = log && Buffer.alloc(size);
    const result = rawBpf(command, encode(log?.level, buffer));
    if (result === -ENOSPC && log && size < MAX_LOG_BYTES) {
      size *= 4;
    } else if (result !== -EAGAIN || attempt >= ATTEMPTS_WHEN_INTERRUPTED) {
      if (log && buffer) log.text = readCString(buffer);
      return new Fd(checkedBpf(command, result));
    }
  }
}
