// What an application's directory remembers beside its pins. docs/deploying.md describes it, and
// later releases must go on reading it.

import { FormatError } from "../../base/errors";

export const FORMAT = 1;

export interface AppRecord {
  readonly format: number;
  /** The object's name. */
  readonly object: string;
  /** Equal for an object and settings that load the same. */
  readonly fingerprint: string;
  /** In base64. The kernel keeps no types for some maps, and shows them only to CAP_SYS_ADMIN. */
  readonly btf?: string | undefined;
  readonly programs: readonly ProgramRecord[];
  readonly maps: readonly MapRecord[];
  readonly attachments: readonly AttachmentRecord[];
  readonly upgrade: UpgradeRecord;
}

export interface ProgramRecord {
  readonly name: string;
  readonly id: number;
  readonly section: string;
  readonly type: number;
  readonly attachType: number;
}

export interface Definition {
  readonly type: number;
  readonly keySize: number;
  readonly valueSize: number;
  readonly maxEntries: number;
  readonly flags: number;
  readonly numaNode: number;
  readonly extra: string;
  readonly keyType: number;
  readonly valueType: number;
  readonly inner?: Definition | undefined;
}

export interface MapRecord extends Definition {
  readonly name: string;
  /** 0 until it is created. */
  readonly id: number;
  /** For a map of variables or constants. */
  readonly section?: { readonly name: string; readonly kind: string } | undefined;
  /** The programs or maps that the object itself puts into it. */
  readonly slots: readonly { readonly index: number; readonly name: string }[];
  /** It was given in place of the object's own. */
  readonly shared?: boolean | undefined;
}

/** A `LinkTarget`, with names and ids for its handles and its cookie in decimal. */
export interface StoredTarget {
  readonly kind: string;
  readonly [member: string]: string | number | boolean | undefined;
}

export interface AttachmentRecord {
  /** Its pin in `links`. */
  readonly name: string;
  readonly program: string;
  /** Undefined for a link that was pinned by hand. */
  readonly target?: StoredTarget | undefined;
  readonly bySection?: boolean | undefined;
  /** The inode of the network namespace in which the target has its meaning. */
  readonly netns?: number | undefined;
}

/** What another process must know to finish the change that led to this version. */
export interface UpgradeRecord {
  readonly discard: readonly string[];
  readonly reset: readonly string[];
  /** The old maps whose entries were copied. */
  readonly converted: readonly string[];
  /** The old version's link pins that go. */
  readonly dropped: readonly string[];
  /** The netfilter links that start one priority late, since the old link has theirs. */
  readonly displaced: readonly string[];
}

type Check = (value: unknown) => boolean;

const text: Check = (value) => typeof value === "string";
const u32: Check = (value) => typeof value === "number" && value >>> 0 === value;
const fileName: Check = (value) => typeof value === "string" && /^[^./\0]+$/.test(value);
const optional =
  (check: Check): Check =>
  (value) =>
    value === undefined || check(value);
const list =
  (check: Check): Check =>
  (value) =>
    Array.isArray(value) && value.every(check);
const members =
  (checks: Record<string, Check>): Check =>
  (value) =>
    typeof value === "object" &&
    value !== null &&
    Object.entries(checks).every(([name, check]) =>
      check((value as Record<string, unknown>)[name]),
    );

const SIZES = { type: u32, keySize: u32, valueSize: u32, maxEntries: u32, flags: u32 };
const DEFINITION = { ...SIZES, numaNode: u32, extra: text, keyType: u32, valueType: u32 };

const PARTS: Readonly<Record<string, Check>> = {
  object: text,
  fingerprint: text,
  btf: optional(text),
  programs: list(members({ name: text, id: u32, section: text, type: u32, attachType: u32 })),
  maps: list(
    members({
      ...DEFINITION,
      inner: optional(members(DEFINITION)),
      name: text,
      id: u32,
      section: optional(members({ name: text, kind: text })),
      slots: list(members({ index: u32, name: text })),
    }),
  ),
  attachments: list(
    members({ name: fileName, program: text, target: optional(members({ kind: text })) }),
  ),
  upgrade: members({
    discard: list(text),
    reset: list(text),
    converted: list(text),
    dropped: list(fileName),
    displaced: list(fileName),
  }),
};

export function parseRecord(bytes: Buffer): AppRecord {
  let record: Record<string, unknown> | null;
  try {
    record = JSON.parse(bytes.toString());
  } catch {
    throw new FormatError("it is not JSON");
  }
  if (!record || !u32(record.format)) throw new FormatError("it states no format");
  if (record.format !== FORMAT)
    throw new FormatError(`it has format ${record.format}, and this tsbpf reads format ${FORMAT}`);
  for (const [name, check] of Object.entries(PARTS))
    if (!check(record[name])) throw new FormatError(`its '${name}' is malformed`);
  return record as unknown as AppRecord;
}
