import { readCString, u32Bytes } from "../../base/bytes";
import { CONTEXT_HEADER } from "../../gen/light/context";
import { type SignatureScheme, sha256 } from "../../gen/signing/forms";
import { createMap, loadProgram, oneValueArray } from "../../sys/create";
import type { Fd } from "../../sys/fd";
import { freezeMap, updateElement } from "../../sys/map-elements";
import { requestInfo } from "../../sys/objects";
import { updateStruct } from "../../sys/struct";
import { testRun } from "../../sys/test-run";
import * as uapi from "../../uapi/bpf";

const LOG_BYTES = 2 ** 24 - 1;
const SHA256_BYTES = 32;

export interface LoaderBytes {
  readonly code: Buffer;
  readonly data: Buffer;
}

export interface Signature {
  readonly bytes: Buffer;
  readonly form: SignatureScheme;
  readonly keyring: number;
}

/** For a signed loader, the map is one that no other program can use. */
export function createLoaderMap({ code, data }: LoaderBytes, isSigned: boolean): Fd {
  return createMap({
    ...oneValueArray(data.length, "__loader.map"),
    ...(isSigned && { excl_prog_hash: sha256(code), excl_prog_hash_size: SHA256_BYTES }),
  });
}

export function loadLoaderProgram(code: Buffer, map: Fd, signature?: Signature): Fd {
  return loadProgram({
    prog_type: uapi.BPF_PROG_TYPE_SYSCALL,
    prog_name: "__loader.prog",
    prog_flags: uapi.BPF_F_SLEEPABLE,
    insns: code,
    fd_array: u32Bytes(map.number),
    ...(signature && {
      // A kernel of the first form would check a counted map before it knows the program's hash.
      fd_array_cnt: signature.form === "all" ? 1 : 0,
      signature: signature.bytes,
      signature_size: signature.bytes.length,
      keyring_id: signature.keyring,
    }),
  });
}

/** Puts a loader and its data into the kernel. It can be run once, since it writes to its data. */
export function installLoader(loader: LoaderBytes, signature?: Signature): Fd {
  using map = createLoaderMap(loader, signature !== undefined);
  updateElement(map, u32Bytes(0), loader.data);
  if (signature) freezeMap(map);
  // The kernel computes the hash that such a loader checks only when it is asked for it.
  if (signature?.form === "instructions")
    requestInfo(map, uapi.bpf_map_info, {
      hash: Buffer.alloc(SHA256_BYTES),
      hash_size: SHA256_BYTES,
    });
  return loadLoaderProgram(loader.code, map, signature);
}

export interface LoaderOutcome {
  /** 0 if the object was loaded. The caller then owns the fds in the context. */
  readonly errno: number;
  readonly context: Buffer;
  /** That of the last program or BTF that the loader gave to the kernel. */
  readonly log: string;
}

export function runLoaderProgram(program: Fd, contextSize: number, logLevel = 0): LoaderOutcome {
  const context = Buffer.alloc(contextSize);
  const log_buf = logLevel ? Buffer.alloc(LOG_BYTES) : undefined;
  updateStruct(CONTEXT_HEADER, context, {
    log_level: logLevel,
    log_buf,
    log_size: log_buf?.length,
  });
  const { retval } = testRun(program, { context, dataOutSize: 0, contextOutSize: 0 });
  const errno = Math.max(0, -retval | 0);
  return { errno, context, log: log_buf ? readCString(log_buf) : "" };
}
