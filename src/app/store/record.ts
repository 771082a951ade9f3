// What an application's directory remembers beside its pins. docs/deploying.md describes it, and
// later releases must go on reading it.

import * as v from "valibot";
import { FormatError } from "../../base/errors";
import { firstFault, listOf, members, type Schema, shape } from "../../base/stored-json";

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

function recordForm(): Schema {
  const u32 = v.pipe(
    v.number(),
    v.check((it) => it >>> 0 === it),
  );
  const fileName = v.pipe(v.string(), v.regex(/^[^./\0]+$/));
  const texts = (names: string) => members(v.string(), names);
  const sizes = members(u32, "type keySize valueSize maxEntries flags numaNode keyType valueType");
  const definition = { ...sizes, ...texts("extra") };
  return shape(texts("object fingerprint btf?"), {
    programs: listOf(texts("name section"), members(u32, "id type attachType")),
    maps: listOf(definition, texts("name"), {
      id: u32,
      inner: v.optional(shape(definition)),
      section: v.optional(shape(texts("name kind"))),
      slots: listOf({ index: u32 }, texts("name")),
    }),
    attachments: listOf(
      { name: fileName, target: v.optional(shape(texts("kind"))) },
      texts("program"),
    ),
    upgrade: shape(
      members(v.array(v.string()), "discard reset converted"),
      members(v.array(fileName), "dropped displaced"),
    ),
  });
}

export function parseRecord(bytes: Buffer): AppRecord {
  let record: Record<string, unknown> | null;
  try {
    record = JSON.parse(bytes.toString());
  } catch {
    throw new FormatError("it is not JSON");
  }
  if (!record || !Number.isSafeInteger(record.format)) throw new FormatError("it states no format");
  if (record.format !== FORMAT)
    throw new FormatError(`it has format ${record.format}, and this tsbpf reads format ${FORMAT}`);
  const fault = firstFault(recordForm(), record);
  if (fault !== undefined) throw new FormatError(`its '${fault.split(/[.[]/)[1]}' is malformed`);
  return record as unknown as AppRecord;
}
