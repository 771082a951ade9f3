// What the observers of changes send.

import { readCString } from "../../base/bytes";
import { AUTHOR, AUTHOR_BYTES } from "../../trace/authors";

/** `program` is one that a netlink request has named, `driver` its XDP device, `qdisc` one that it has ended, and `batch` a call as it began. Each comes just before the rest. */
export const SOURCES = [
  "call",
  "netlink",
  "program",
  "unpin",
  "close",
  "write",
  "eviction",
  "batch",
  "device",
  "driver",
  "qdisc",
] as const;
export const OBJECT_KINDS = [undefined, "map", "prog", "link", "file"] as const;

/** Offsets in the description of what an fd leads to. The three numbers depend on its kind. */
export const OBJECT = {
  kind: 0,
  id: 4,
  type: 8,
  first: 12,
  second: 16,
  third: 20,
  frozen: 24,
  mode: 28,
  inode: 32,
  name: 40,
} as const;
export const OBJECT_BYTES = 56;
export const MOST_OBJECTS = 3;
export const ATTRIBUTE_BYTES = 168;

const at = (offset: number): number => AUTHOR_BYTES + offset;

export const CHANGE = {
  source: at(0),
  command: at(4),
  result: at(8),
  netns: at(12),
  capabilities: at(16),
  userNamespaceLevel: at(24),
  firstLength: at(28),
  secondLength: at(32),
  isOfOther: at(36),
  /** A return address, or the operations of an inode. */
  address: at(40),
  objects: at(48),
  attributes: at(48 + MOST_OBJECTS * OBJECT_BYTES),
  /** Two runs of bytes: keys and values, or a message and the kernel's answer. */
  bytes: at(48 + MOST_OBJECTS * OBJECT_BYTES + ATTRIBUTE_BYTES),
} as const;

/** Of each run. */
export const MOST_BYTES = 15 * 1024;
export const DRAFT_BYTES = CHANGE.bytes + 2 * MOST_BYTES + 8;

export type SeenObject = { readonly id: number; readonly type: number; readonly name: string } & (
  | {
      readonly kind: "map";
      keySize: number;
      valueSize: number;
      maxEntries: number;
      isFrozen: boolean;
      isWritable: boolean;
    }
  | { readonly kind: "prog"; instructions: number }
  /** The name is that of its program. */
  | { readonly kind: "link"; programId: number; references: number }
  | { readonly kind: "file"; inode: bigint }
);

export interface ChangeRecord {
  readonly source: (typeof SOURCES)[number];
  /** Of CLOCK_MONOTONIC. */
  readonly time: bigint;
  readonly tid: number;
  /** It is of a process that is not wanted, and only tells what runs where. */
  readonly isOfOther: boolean;
  readonly command: number;
  /** An fd, or an errno that is negated. */
  readonly result: number;
  readonly netns: number;
  /** A bit for each. None in a user namespace. */
  readonly capabilities: bigint;
  readonly address: bigint;
  readonly objects: readonly (SeenObject | undefined)[];
  readonly attributes: Buffer;
  readonly first: Buffer;
  readonly second: Buffer;
}

const FMODE_WRITE = 2;

export function decodeChange(event: Buffer): ChangeRecord {
  const word = (name: keyof typeof CHANGE): number => event.readUInt32LE(CHANGE[name]);
  const middle = CHANGE.bytes + word("firstLength");
  return {
    source: SOURCES[word("source")] as ChangeRecord["source"],
    time: event.readBigUInt64LE(AUTHOR.time),
    tid: event.readUInt32LE(AUTHOR.tid),
    isOfOther: word("isOfOther") !== 0,
    command: word("command"),
    result: event.readInt32LE(CHANGE.result),
    netns: word("netns"),
    capabilities:
      word("userNamespaceLevel") === 0 ? event.readBigUInt64LE(CHANGE.capabilities) : 0n,
    address: event.readBigUInt64LE(CHANGE.address),
    objects: Array.from({ length: MOST_OBJECTS }, (_, i) =>
      decodeObject(event.subarray(CHANGE.objects + i * OBJECT_BYTES)),
    ),
    attributes: event.subarray(CHANGE.attributes, CHANGE.bytes),
    first: event.subarray(CHANGE.bytes, middle),
    second: event.subarray(middle, middle + word("secondLength")),
  };
}

function decodeObject(bytes: Buffer): SeenObject | undefined {
  const word = (name: keyof typeof OBJECT): number => bytes.readUInt32LE(OBJECT[name]);
  const kind = OBJECT_KINDS[word("kind")];
  if (!kind) return undefined;
  const common = {
    id: word("id"),
    type: word("type"),
    name: readCString(bytes, OBJECT.name, OBJECT_BYTES),
  };
  if (kind === "prog") return { ...common, kind, instructions: word("first") };
  if (kind === "link")
    return { ...common, kind, programId: word("first"), references: word("second") };
  if (kind === "file") return { ...common, kind, inode: bytes.readBigUInt64LE(OBJECT.inode) };
  const sizes = { keySize: word("first"), valueSize: word("second"), maxEntries: word("third") };
  return {
    ...common,
    kind,
    ...sizes,
    isFrozen: word("frozen") !== 0,
    isWritable: (word("mode") & FMODE_WRITE) !== 0,
  };
}
