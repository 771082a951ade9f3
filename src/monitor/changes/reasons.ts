// Why another process's call has failed, and which failures are only questions to the kernel.

import { readCString } from "../../base/bytes";
import { whyDefinitionFails } from "../../map/creation-rules";
import { whyNoRoom } from "../../map/refusal";
import { mapTraits } from "../../map/traits";
import { TOO_COMPLEX } from "../../object/diagnosis/flow-rules";
import { capabilitiesFor } from "../../object/refusal";
import { complaintOf } from "../../object/verifier-log";
import { type Capability, missingFrom } from "../../sys/capabilities";
import { decodeStruct } from "../../sys/struct";
import * as bpf from "../../uapi/bpf";
import {
  btf_load_attr,
  link_update_attr,
  map_create_attr,
  map_elem_attr,
  prog_load_attr,
} from "../../uapi/bpf-attr";
import {
  E2BIG,
  EACCES,
  EAGAIN,
  EBADF,
  EEXIST,
  EFAULT,
  EINVAL,
  ENOENT,
  ENOSPC,
  EOPNOTSUPP,
  EPERM,
} from "../../uapi/errno";
import type { SeenMap } from "./entries";
import { type ChangeRecord, MOST_BYTES } from "./record";

/** The names that libbpf, cilium/ebpf and aya give their trials. */
const PROBE_NAME = /^$|^(libbpf_|det_|aya_|probe_|feature_|ebpf_)/;
const SMALL_PROGRAM = 32;
const SMALL_BTF = 512;
const MOST_INSTRUCTIONS = 1_000_000;
/** These are asked whether they know something, or are tried again with more room. */
const QUESTIONS = /^(prog_query|task_fd_query|obj_get_info_by_fd|map_lookup_batch)$/;

export const commandName = ({ command }: ChangeRecord): string =>
  bpf.bpf_cmd_names[command] ?? `command ${command}`;

/** A failure after which the caller tries again, or that ends a listing. */
export function isRoutine(record: ChangeRecord): boolean {
  const [name, errno] = [commandName(record), -record.result];
  if (errno === EPERM) return false;
  if (name.endsWith("_load")) return errno === EAGAIN || errno === ENOSPC;
  return QUESTIONS.test(name) || (errno === ENOENT && name === "map_lookup_and_delete_elem");
}

/** By its size and its name, a loader has only tried whether the kernel has a feature. */
export function isFeatureProbe(record: ChangeRecord): boolean {
  const {
    command,
    attributes,
    result,
    objects: [first],
  } = record;
  if (result === -EPERM) return false;
  // A loader asks each bpffs for a token, also on a kernel that has no such command.
  if (commandName(record) === "token_create") return [ENOENT, EOPNOTSUPP, EINVAL].includes(-result);
  if (command === bpf.BPF_BTF_LOAD)
    return decodeStruct(btf_load_attr, attributes).btf_size <= SMALL_BTF;
  if (command === bpf.BPF_PROG_LOAD) {
    const { insn_cnt, prog_name } = decodeStruct(prog_load_attr, attributes);
    return insn_cnt <= SMALL_PROGRAM && PROBE_NAME.test(prog_name);
  }
  if (command === bpf.BPF_MAP_CREATE) {
    const map = decodeStruct(map_create_attr, attributes);
    return PROBE_NAME.test(map.map_name) && map.max_entries === 1;
  }
  if (first?.kind === "prog")
    return (
      first.instructions <= SMALL_PROGRAM &&
      PROBE_NAME.test(first.name) &&
      [EBADF, EINVAL].includes(-result)
    );
  // tsbpf asks so whether a map has a lock, and whether it may be written.
  const { key, value } = decodeStruct(map_elem_attr, attributes);
  if (/^map_(lookup|update)_elem/.test(commandName(record)) && !key && !value) return true;
  if (first?.kind === "map")
    return first.maxEntries === 1 && first.name !== "" && PROBE_NAME.test(first.name);
  // Any known command answers EBADF to an fd of -1.
  return result === -EBADF && attributes.readInt32LE(0) === -1;
}

export function lackText(
  { capabilities }: ChangeRecord,
  needs: readonly Capability[],
): string | undefined {
  const missing = missingFrom(needs, (it) => ((capabilities >> BigInt(it)) & 1n) === 1n);
  return missing.length > 0 ? `the process lacks ${missing.join(" and ")}` : undefined;
}

/** Undefined if the errno is all that is known. */
export function whyCallFailed(record: ChangeRecord): string | undefined {
  const {
    command,
    attributes,
    objects: [first],
  } = record;
  const [name, errno] = [commandName(record), -record.result];
  if (command === bpf.BPF_PROG_LOAD) return whyLoadFailed(record);
  if (first?.kind === "map" && name.startsWith("map_"))
    return whyEntryFailed(name, first, errno) ?? whyEntryIsInvalid(record, first);
  if (errno === EPERM || errno === EACCES) {
    if (name.startsWith("obj_") && /\.[^/]*$/.test(readCString(record.first)))
      return "a name in a bpffs may not have a dot";
    if (
      command === bpf.BPF_LINK_UPDATE &&
      decodeStruct(link_update_attr, attributes).flags & bpf.BPF_F_REPLACE
    )
      return "the link has another program than the one that was expected";
    if (name === "obj_pin" && errno === EPERM) return "the directory is not in a bpffs";
    if (name.startsWith("obj_"))
      return "it is not in a bpffs, or its permissions keep the process out";
    return lackText(
      record,
      /_id$|^enable/.test(name)
        ? ["CAP_SYS_ADMIN"]
        : /attach|detach|link_/.test(name)
          ? ["CAP_NET_ADMIN"]
          : ["CAP_BPF"],
    );
  }
  if (command === bpf.BPF_MAP_CREATE)
    return whyDefinitionFails(decodeStruct(map_create_attr, attributes), errno);
  if (command === bpf.BPF_BTF_LOAD)
    return saying("kernel", readCString(record.first).trim().split("\n").at(-1));
  if (command === bpf.BPF_OBJ_PIN)
    return { [EEXIST]: "the path is taken", [ENOENT]: "its directory does not exist" }[errno];
  return errno === EBADF && !first ? "the fd is not open" : undefined;
}

function whyEntryFailed(name: string, map: SeenMap, errno: number): string | undefined {
  const isUpdate = name.includes("update");
  if (errno === EPERM)
    return map.isFrozen
      ? "the map is frozen"
      : map.isWritable || name.includes("lookup_elem")
        ? undefined
        : "the process has opened the map for reading only";
  if (errno === ENOENT)
    return isUpdate ? "there is no such key, and BPF_EXIST asks for one" : "there is no such key";
  if (errno === EEXIST && mapTraits(map.type).fixed)
    return "each key of such a map exists, so BPF_NOEXIST always fails";
  if (errno === EEXIST) return "the key exists, and BPF_NOEXIST forbids that";
  if (errno === EINVAL && name.includes("delete") && mapTraits(map.type).fixed)
    return "the entries of such a map cannot be deleted";
  return isUpdate ? whyNoRoom(map.type, map.maxEntries, errno) : undefined;
}

function whyEntryIsInvalid(record: ChangeRecord, map: SeenMap): string | undefined {
  const [name, { first, attributes, result }] = [commandName(record), record];
  if (result === -EFAULT) return "the address of the key or the value is bad";
  if (result === -EPERM && name.includes("lookup"))
    return "the process has opened the map for writing only";
  if (result !== -EINVAL || !name.endsWith("_elem")) return undefined;
  const [length, bits] = [first.length >= 4 ? first.readUInt32LE() : 0, 8 * (map.keySize - 4)];
  if (mapTraits(map.type).keys === "trie" && length > bits)
    return `the prefix length is ${length}, and the key has ${bits} bits`;
  const { flags } = decodeStruct(map_elem_attr, attributes);
  return flags > bpf.BPF_EXIST
    ? `its flags are 0x${flags.toString(16)}, which this map may not take`
    : undefined;
}

function whyLoadFailed(record: ChangeRecord): string | undefined {
  const { prog_type, insn_cnt, log_true_size } = decodeStruct(prog_load_attr, record.attributes);
  const errno = -record.result;
  const isCut = record.first.length >= MOST_BYTES && log_true_size === 0;
  const complaint = isCut ? "" : complaintOf(readCString(record.first));
  const lack =
    errno === EPERM || errno === E2BIG ? lackText(record, capabilitiesFor(prog_type)) : undefined;
  if (errno === EPERM && !complaint) return lack;
  if (errno !== E2BIG || (complaint && !TOO_COMPLEX.test(complaint)))
    return (
      saying("verifier", complaint) ??
      (errno === EACCES
        ? "the verifier has refused it; 'prog verify' on its object tells why"
        : undefined)
    );
  if (insn_cnt === 0 || insn_cnt > MOST_INSTRUCTIONS)
    return `the program has ${insn_cnt} instructions, and may have 1 to ${MOST_INSTRUCTIONS}`;
  if (lack?.includes("CAP_BPF") && insn_cnt > bpf.BPF_MAXINSNS)
    return `${lack}, without which a program may have ${bpf.BPF_MAXINSNS} instructions`;
  return (
    saying("verifier", complaint) ??
    "the program is too complex for the verifier, uses too many maps, or has attributes that this kernel does not know"
  );
}

export function saying(who: string, text: string | undefined): string | undefined {
  return text ? `the ${who} says: ${text}` : undefined;
}
