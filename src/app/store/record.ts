// What an application's directory remembers beside its pins. docs/reference/deploying.md describes it, and
// later releases must go on reading it.

import * as v from "valibot";
import { FormatError } from "../../base/errors";
import { firstFault, listOf, members, type Schema, shape } from "../../base/stored-json";

import type { Changes } from "../../spec/origin";

/** Format 1 lacks what is optional here and is not said to be otherwise. */
export const FORMAT = 2;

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
  readonly filters?: readonly FilterRecord[] | undefined;
  readonly upgrade: UpgradeRecord;
  readonly recipe?: Recipe | undefined;
  readonly previous?: PreviousRecord | undefined;
}

/** How to load a version again. */
export interface Recipe {
  /** The name of the object's file in `tsbpf-objects`. */
  readonly source: string;
  readonly ignoreUnknownFields: boolean;
  readonly changes: Changes;
  readonly loader: {
    readonly type?: string;
    readonly only?: readonly string[];
    readonly coverage?: boolean;
    readonly kernelBtf?: string;
    readonly offloadDevice?: number;
    readonly xdpMetadataDevice?: number;
    readonly target?: { readonly program: number; readonly function?: string };
  };
}

/** The version to which a rollback returns. */
export interface PreviousRecord extends Pick<AppRecord, "object" | "fingerprint" | "attachments"> {
  readonly recipe: Recipe;
  readonly filters: readonly FilterRecord[];
  readonly shared: readonly { readonly name: string; readonly id: number }[];
  /** The variables that the upgrade has set: what each `was`, and what it is `now` in the bits of `mask`. All in base64. */
  readonly overwritten?: readonly Overwritten[] | undefined;
  /** With those of earlier versions that were still loaded. */
  readonly programs?: PreviousRecord["shared"] | undefined;
}

export type Overwritten = Record<"name" | "was" | "now", string> & {
  readonly mask?: string | undefined;
};

export interface FilterRecord {
  readonly program: string;
  readonly device: string;
  readonly ifindex: number;
  readonly direction: "ingress" | "egress";
  readonly priority: number;
  readonly netns: number;
}

export interface VariableRecord {
  readonly name: string;
  readonly type: number;
  readonly offset: number;
  readonly size: number;
  /** What tells it from others of its name. */
  readonly marks?: readonly string[] | undefined;
}

/** The paths of the members that programs only add to, and of the others that they write. */
export interface MemberWrites {
  readonly added: readonly string[];
  readonly stored: readonly string[];
  /** Entries, by their 32-bit keys, in which the programs store to members that are `added` elsewhere. */
  readonly storedAt?: readonly number[] | undefined;
  /** They also replace whole values. */
  readonly isUpdated?: boolean | undefined;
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
  /** Those that live in it. Without this, they are those of its section. */
  readonly variables?: readonly VariableRecord[] | undefined;
  /** For a map of variables: whether a program may write it. */
  readonly isWritten?: boolean | undefined;
  /** For a map that was converted, where the instructions tell. */
  readonly writes?: MemberWrites | undefined;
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
  /** The old maps that were frozen, as their successors must be. */
  readonly frozen?: readonly string[] | undefined;
  /** New values, in base64, for variables that are in use. With a mask, only for those bits. */
  readonly set?:
    | readonly {
        readonly name: string;
        readonly bytes: string;
        readonly mask?: string | undefined;
      }[]
    | undefined;
  readonly isRollback?: boolean | undefined;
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
  const lists = (names: string) => members(v.array(v.string()), names);
  const attachments = listOf(
    { name: fileName, target: v.optional(shape(texts("kind"))) },
    texts("program"),
  );
  const filters = listOf(texts("program device"), members(u32, "ifindex priority netns"), {
    direction: v.picklist(["ingress", "egress"]),
  });
  const recipe = shape({
    source: fileName,
    changes: shape(texts("license? kernelTarget?"), {
      set: listOf(texts("name value")),
      resize: listOf(texts("name"), members(u32, "maxEntries? valueSize?")),
    }),
    loader: shape(texts("type? kernelBtf?"), lists("only?"), {
      target: v.optional(shape({ program: u32 })),
    }),
  });
  const shared = listOf(texts("name"), { id: u32 });
  return shape(texts("object fingerprint btf?"), {
    recipe: v.optional(recipe),
    previous: v.optional(
      shape(texts("object fingerprint"), {
        recipe,
        attachments,
        filters,
        shared,
        programs: v.optional(shared),
        overwritten: v.optional(listOf(texts("name was now mask?"))),
      }),
    ),
    programs: listOf(texts("name section"), members(u32, "id type attachType")),
    maps: listOf(definition, texts("name"), {
      id: u32,
      inner: v.optional(shape(definition)),
      section: v.optional(shape(texts("name kind"))),
      slots: listOf({ index: u32 }, texts("name")),
      variables: v.optional(
        listOf(texts("name"), members(u32, "type offset size"), lists("marks?")),
      ),
      writes: v.optional(shape(lists("added stored"), members(v.array(u32), "storedAt?"))),
    }),
    attachments,
    filters: v.optional(filters),
    upgrade: shape(
      lists("discard reset converted frozen?"),
      { set: v.optional(listOf(texts("name bytes mask?"))) },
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
  if (record.format !== 1 && record.format !== FORMAT)
    throw new FormatError(
      `it has format ${record.format}, and this tsbpf reads formats 1 and ${FORMAT}`,
    );
  const fault = firstFault(recordForm(), record);
  if (fault !== undefined) throw new FormatError(`its '${fault.split(/[.[]/)[1]}' is malformed`);
  return record as unknown as AppRecord;
}
