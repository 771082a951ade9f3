import { strerror } from "../../native-shims/libc";
import { cString } from "../base/bytes";
import { FormatError, SystemError } from "../base/errors";
import {
  BPF_BTF_GET_FD_BY_ID,
  BPF_BTF_GET_NEXT_ID,
  BPF_LINK_GET_FD_BY_ID,
  BPF_LINK_GET_NEXT_ID,
  BPF_MAP_GET_FD_BY_ID,
  BPF_MAP_GET_NEXT_ID,
  BPF_OBJ_GET,
  BPF_OBJ_GET_INFO_BY_FD,
  BPF_OBJ_PIN,
  BPF_PROG_GET_FD_BY_ID,
  BPF_PROG_GET_NEXT_ID,
} from "../uapi/bpf";
import { get_id_attr, info_attr, obj_attr } from "../uapi/bpf-attr";
import { EAGAIN, ENOENT } from "../uapi/errno";
import type { Layout } from "../uapi/layout";
import { bpf, bpfCommandName, bpfOpen, checkedBpf, rawBpf } from "./bpf";
import { Fd } from "./fd";
import { decodeStruct, encodeStruct, type Struct, type StructInput } from "./struct";

export type ObjectKind = "prog" | "map" | "link" | "btf";

const COMMANDS = {
  prog: { next: BPF_PROG_GET_NEXT_ID, open: BPF_PROG_GET_FD_BY_ID },
  map: { next: BPF_MAP_GET_NEXT_ID, open: BPF_MAP_GET_FD_BY_ID },
  link: { next: BPF_LINK_GET_NEXT_ID, open: BPF_LINK_GET_FD_BY_ID },
  btf: { next: BPF_BTF_GET_NEXT_ID, open: BPF_BTF_GET_FD_BY_ID },
};

const HIGHEST_ID = 2 ** 31 - 2;

/** Filled anew for each call. A listing makes two for every object, and would mostly be encoding. */
const ID_ATTR = encodeStruct(get_id_attr, {});
const ID_WORDS = new Uint32Array(ID_ATTR.buffer, ID_ATTR.byteOffset, get_id_attr.size / 4);
const START_ID = get_id_attr.fields.start_id[1] / 4;
const NEXT_ID = get_id_attr.fields.next_id[1] / 4;
const OPEN_FLAGS = get_id_attr.fields.open_flags[1] / 4;

export function* objectIds(kind: ObjectKind): Generator<number> {
  const { next } = COMMANDS[kind];
  for (let id = 0; ; ) {
    const result = callWithId(next, id, 0);
    if (result === -ENOENT) return;
    checkedBpf(next, result);
    id = foundId();
    yield id;
  }
}

export function openById(kind: ObjectKind, id: number, flags = 0): Fd {
  if (id >>> 0 !== id) throw new FormatError(`${id} is not an id`);
  const { open } = COMMANDS[kind];
  return new Fd(checkedBpf(open, callWithId(open, id, flags)));
}

/** The kernel would not give the next id of a kind, or with `id`, would not open that object. */
export class ListingError extends SystemError {
  constructor(
    readonly kind: ObjectKind,
    readonly id: number | undefined,
    command: number,
    errno: number,
  ) {
    super(bpfCommandName(command), errno, strerror(errno));
  }
}

/** Opens every object of a kind in turn. One that vanishes before it is opened is passed over. */
export class ObjectCursor {
  /** The id last tried. */
  id = 0;
  /** Ids mostly come in runs, and while they do, asking for the next one is a wasted call. */
  private inRun = false;
  private readonly commands: { next: number; open: number };

  constructor(
    private readonly kind: ObjectKind,
    private readonly flags = 0,
  ) {
    this.commands = COMMANDS[kind];
  }

  /** The caller owns the fd. Undefined after the last object. */
  openNext(): Fd | undefined {
    const { next, open } = this.commands;
    for (;;) {
      const previous = this.id;
      if (!this.inRun) {
        const found = callWithId(next, previous, 0);
        if (found === -ENOENT) return undefined;
        if (found < 0) throw new ListingError(this.kind, undefined, next, -found);
      }
      this.id = this.inRun ? previous + 1 : foundId();
      const result = callWithId(open, this.id, this.flags);
      // EAGAIN is a link that has its id and is not attached yet.
      const isAbsent = result === -ENOENT || result === -EAGAIN;
      this.inRun = !isAbsent && this.id === previous + 1 && this.id < HIGHEST_ID;
      if (result >= 0) return new Fd(result);
      if (!isAbsent) throw new ListingError(this.kind, this.id, open, -result);
    }
  }
}

/** A command that takes an id. It gives 0, an fd, or -errno. */
function callWithId(command: number, id: number, flags: number): number {
  ID_WORDS[START_ID] = id;
  ID_WORDS[NEXT_ID] = 0;
  ID_WORDS[OPEN_FLAGS] = flags;
  return rawBpf(command, ID_ATTR);
}

/** What the last call for a next id found. */
function foundId(): number {
  return ID_WORDS[NEXT_ID] as number;
}

export function openPinned(path: string | Buffer, flags = 0): Fd {
  return bpfOpen(BPF_OBJ_GET, obj_attr, { pathname: cString(path), file_flags: flags });
}

export function pinObject(fd: Fd, path: string): void {
  bpf(BPF_OBJ_PIN, obj_attr, { pathname: cString(path), bpf_fd: fd.number });
}

/** `request` gives buffers for the parts of variable length. Fields that a kernel lacks are zero. */
export function objectInfo<L extends Layout>(
  fd: Fd,
  layout: L,
  request: StructInput<L> = {},
): Struct<L> {
  return decodeStruct(layout, requestInfo(fd, layout, request));
}

/** `objectInfo` undecoded, for a caller that wants only its buffers filled, or a field or two. */
export function requestInfo<L extends Layout>(fd: Fd, layout: L, request: StructInput<L>): Buffer {
  const info = encodeStruct(layout, request);
  bpf(BPF_OBJ_GET_INFO_BY_FD, info_attr, { bpf_fd: fd.number, info_len: info.length, info });
  return info;
}

/** A link has an underscore when it was made, and a hyphen when it was opened later. */
const ANONYMOUS_FILES: Readonly<Record<string, ObjectKind>> = {
  "anon_inode:bpf-prog": "prog",
  "anon_inode:bpf-map": "map",
  "anon_inode:bpf_link": "link",
  "anon_inode:bpf-link": "link",
  "anon_inode:btf": "btf",
};

/** The kind of BPF object behind an fd, from its link in /proc. */
export function kindOfTarget(target: string): ObjectKind | undefined {
  if (!target.startsWith("anon_inode:")) return undefined;
  return ANONYMOUS_FILES[target.replace("[", "").replace("]", "")];
}

/** The first bytes of the kernel's info struct, which may have fields that tsbpf does not know. */
export function rawObjectInfo(fd: Fd, size: number): Buffer {
  return requestInfo(fd, { size, fields: {} }, {});
}
