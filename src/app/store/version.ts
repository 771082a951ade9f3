import { hasErrno, unlessErrno, within } from "../../base/errors";
import { Btf } from "../../btf/btf";
import { pinFileName } from "../../host/bpffs/pin-transaction";
import { identifyPin } from "../../host/bpffs/pins";
import { Link } from "../../link/link";
import { BpfMap } from "../../map/map";
import { Program } from "../../program/program";
import type { Handle } from "../../sys/handle";
import type { ObjectKind } from "../../sys/objects";
import { Resources } from "../../sys/resources";
import { ENOENT } from "../../uapi/errno";
import { readBlob, writeBlob } from "./blob";
import { isDirectory, namesIn, OBJECTS, RECORD } from "./directory";
import {
  type AppRecord,
  type FilterRecord,
  FORMAT,
  type MapRecord,
  type ProgramRecord,
  parseRecord,
} from "./record";

const [RECORD_NAME, OBJECT_NAME] = ["tsbpf_app", "tsbpf_object"];

export function readRecord(root: string): AppRecord | undefined {
  const path = `${root}/${RECORD}`;
  return within(path, () => unlessErrno([ENOENT], () => parseRecord(readBlob(path, RECORD_NAME))));
}

export function writeRecord(root: string, record: AppRecord): void {
  writeBlob(`${root}/${RECORD}`, RECORD_NAME, [Buffer.from(JSON.stringify(record))]);
}

export function readObjectBytes(root: string, source: string): Buffer {
  const path = `${root}/${OBJECTS}/${source}`;
  return within(path, () => readBlob(path, OBJECT_NAME));
}

export function writeObjectBytes(root: string, source: string, bytes: Uint8Array): void {
  writeBlob(`${root}/${OBJECTS}/${source}`, OBJECT_NAME, [bytes]);
}

/** Undefined if a directory or another kind of object has taken its place. */
function openPin<T>(path: string, kind: ObjectKind, open: () => T): T | undefined {
  try {
    return open();
  } catch (error) {
    if (hasErrno(error, ENOENT) || (!isDirectory(path) && identifyPin(path)?.kind === kind))
      throw error;
    return undefined;
  }
}

const NOTHING: AppRecord = {
  format: FORMAT,
  object: "",
  fingerprint: "",
  programs: [],
  maps: [],
  attachments: [],
  upgrade: { discard: [], reset: [], converted: [], dropped: [], displaced: [] },
};

/** The programs and maps of one version of an application, wherever their handles come from. */
export interface Parts {
  readonly programs: readonly ProgramRecord[];
  readonly maps: readonly MapRecord[];
  readonly btf: Btf | undefined;
  program(name: string): Program | undefined;
  map(name: string): BpfMap | undefined;
}

/** A version that is pinned below `root`. It opens each object on first use, and owns the handles. */
export class Version implements Parts, Disposable {
  /** Without a record, that of an application with nothing in it. */
  readonly record: AppRecord;
  private readonly resources = new Resources();
  private readonly opened = new Map<string, { handle: Handle; isPinned: boolean } | undefined>();
  private knownBtf: Btf | undefined;
  private knownLinkPins: string[] | undefined;

  /** `sources` is a directory that has those of its maps whose pins were taken by their successors. */
  constructor(
    readonly root: string,
    private readonly sources?: string,
  ) {
    this.record = readRecord(root) ?? NOTHING;
  }

  get exists(): boolean {
    return this.record !== NOTHING;
  }

  get programs(): readonly ProgramRecord[] {
    return this.record.programs;
  }

  get maps(): readonly MapRecord[] {
    return this.record.maps;
  }

  get filters(): readonly FilterRecord[] {
    return this.record.filters ?? [];
  }

  get btf(): Btf | undefined {
    const { btf } = this.record;
    if (btf) this.knownBtf ??= new Btf(Buffer.from(btf, "base64"));
    return this.knownBtf;
  }

  /** Undefined if it has left the kernel. One that has only lost its pin is found by its id. */
  program(name: string): Program | undefined {
    return this.open("progs", name)?.handle as Program | undefined;
  }

  /** Any program at all. Only one that is not this version's takes CAP_SYS_ADMIN. */
  programById(id: number): Program {
    const name = this.programs.find((it) => it.id === id)?.name;
    return (name === undefined ? name : this.program(name)) ?? this.resources.add(Program.byId(id));
  }

  map(name: string): BpfMap | undefined {
    return this.open("maps", name)?.handle as BpfMap | undefined;
  }

  isPinned(kind: "progs" | "maps", name: string): boolean {
    return this.open(kind, name)?.isPinned ?? false;
  }

  /** What `links` held when it was first read. */
  get linkPins(): readonly string[] {
    this.knownLinkPins ??= namesIn(`${this.root}/links`);
    return this.knownLinkPins;
  }

  /** An attachment has the pin `NAME`, and if it takes more links, `NAME+1` and so on. */
  pinsOf(name: string): string[] {
    return this.linkPins.filter((it) => it === name || it.startsWith(`${name}+`));
  }

  /** Empty unless the pin `NAME`, which is made last, is there. */
  links(name: string): Link[] {
    return this.linkPins.includes(name) ? this.pinsOf(name).map((pin) => this.link(pin)) : [];
  }

  link(pin: string): Link {
    const path = `${this.root}/links/${pin}`;
    if (!this.opened.has(path)) {
      const handle = this.resources.add(within(path, () => Link.pinned(path)));
      this.opened.set(path, { handle, isPinned: true });
    }
    return this.opened.get(path)?.handle as Link;
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }

  private open(
    kind: "progs" | "maps",
    name: string,
  ): { handle: Handle; isPinned: boolean } | undefined {
    const place = `${kind}/${name}`;
    if (this.opened.has(place)) return this.opened.get(place);
    const file = pinFileName(name);
    const hasMoved = kind === "maps" && this.sources && namesIn(this.sources).includes(file);
    const path = `${hasMoved ? this.sources : `${this.root}/${kind}`}/${file}`;
    const [records, type] = kind === "progs" ? [this.programs, Program] : [this.maps, BpfMap];
    const id = records.find((it) => it.name === name)?.id;
    if (id === undefined) return undefined;
    const own = (open: () => Program | BpfMap | undefined): Program | BpfMap | undefined =>
      this.resources.add(within(path, () => unlessErrno([ENOENT], open)));
    const pinned = own(() =>
      openPin(path, kind === "progs" ? "prog" : "map", (): Program | BpfMap => type.pinned(path)),
    );
    const isPinned = pinned?.info().id === id;
    const handle = isPinned ? pinned : own(() => type.byId(id));
    this.opened.set(place, handle && { handle, isPinned });
    return this.opened.get(place);
  }
}
