import { closeSync, fstatSync, openSync } from "node:fs";
import { TsbpfError } from "../../base/errors";
import { Btf } from "../../btf/btf";
import type { FeatureReport } from "../../features/report";
import { readToEnd } from "../../file/input";
import { INSTRUCTION_SIZE, LOAD_IMM64 } from "../../insn/instruction";
import {
  type KernelAddresses,
  type ListedInstruction,
  listXlated,
  type XlatedCode,
} from "../../insn/xlated";
import { SavedMap } from "../../map/saved/saved-map";
import { fileCall } from "../../sys/syscall";
import type { Machine } from "../model";
import { withRealMemory } from "../read/memory";
import { ArchiveReader, damaged, fileReader, type ReadAt } from "./archive";
import { CODE_FORM, FEATURES_FORM, LISTING_FORMS, MACHINE_FORM } from "./forms";
import { decodeJson, type Form } from "./json";
import { type CodeNotes, MEMBERS, type SnapshotListings } from "./records";

/**
 * A file that `writeSnapshot` wrote. Reading it needs neither root nor a kernel with BPF. Each part is
 * checked when it is first wanted.
 * @throws FormatError if the file is damaged, of another version, or past a limit.
 * @throws TsbpfError for a part that it does not have.
 * @throws SystemError if it cannot be read.
 * @kernel none
 */
export class Snapshot implements Disposable {
  /** The model, for `objectGraph`, `explainHolders`, `diagnose` and `diffMachines`. */
  readonly machine: Machine;
  private readonly archive: ArchiveReader;
  private readonly types = new Map<number, Btf>();
  private records: SnapshotListings | undefined;

  private constructor(
    read: ReadAt,
    length: number,
    private fd?: number,
  ) {
    this.archive = new ArchiveReader(read, length);
    const recorded = withRealMemory(this.json(MEMBERS.machine, MACHINE_FORM));
    this.machine = { ...recorded, fromSnapshot: true };
  }

  /** A regular file is read only where it is needed, and a pipe whole. */
  static open(path: string): Snapshot {
    // Not an Fd, which needs Linux.
    const fd = fileCall(`open ${path}`, () => openSync(path, "r"));
    let snapshot: Snapshot | undefined;
    try {
      const status = fileCall(`stat ${path}`, () => fstatSync(fd));
      if (!status.isFile()) return Snapshot.parse(readToEnd(fd, path));
      snapshot = new Snapshot(fileReader(fd, path), status.size, fd);
      return snapshot;
    } finally {
      if (!snapshot) closeSync(fd);
    }
  }

  static parse(bytes: Buffer): Snapshot {
    return new Snapshot(
      (position, length) => bytes.subarray(position, position + length),
      bytes.length,
    );
  }

  /** @internal */
  get listings(): SnapshotListings {
    this.records ??= this.json<SnapshotListings>(MEMBERS.listings, LISTING_FORMS);
    return this.records;
  }

  /** What `probeFeatures` reported with `withoutHelpers`. */
  features(): FeatureReport {
    this.require(MEMBERS.features, "the kernel's features");
    return this.json(MEMBERS.features, FEATURES_FORM);
  }

  /** What `disassembleXlated` gave for a program. */
  disassemble(programId: number): Generator<ListedInstruction> {
    const { code, kernel } = this.code(programId);
    return listXlated(code, kernel);
  }

  /** @internal A program's instructions, and the names of what they call. */
  code(programId: number): { code: XlatedCode; kernel: KernelAddresses } {
    const name = MEMBERS.code(programId);
    this.require(name, `the instructions of prog ${programId}`);
    const bytes = this.archive.bytes(name);
    const isWhole =
      bytes.length % INSTRUCTION_SIZE === 0 && bytes.at(-INSTRUCTION_SIZE) !== LOAD_IMM64;
    if (!isWhole) throw damaged(`${name} ends within an instruction`);
    const notes = this.json<CodeNotes>(MEMBERS.codeNotes(programId), CODE_FORM);
    const prototypes = new Map(notes.prototypes.map(({ index, text }) => [index, text]));
    const symbols = new Map(notes.symbols.map(({ address, name }) => [address, name]));
    return {
      code: { bytes, prototypes, lines: notes.lines, functionAddresses: notes.functionAddresses },
      kernel: { callBase: () => notes.callBase, nameAt: (address) => symbols.get(address) },
    };
  }

  /** The BTF that a loader brought. The kernel's own is not kept. */
  btf(id: number): Btf {
    this.require(MEMBERS.btf(id), `BTF ${id}`);
    const btf = this.types.get(id) ?? new Btf(this.archive.bytes(MEMBERS.btf(id)));
    this.types.set(id, btf);
    return btf;
  }

  /** A map's entries, for a `MapView`. It can be read while the snapshot is open. */
  savedMap(id: number): SavedMap {
    this.require(MEMBERS.entries(id), `the entries of map ${id}`, "it was taken without 'entries'");
    const fromStart = this.archive.stream(MEMBERS.entries(id));
    return new SavedMap(fromStart(), fromStart, MEMBERS.entries(id));
  }

  /** @internal Fails if the records of a listing, such as `perf show`, could not be read. */
  requireListing(command: string): void {
    const reason = this.whyOmitted(`the records of ${command}`);
    if (reason) throw new TsbpfError(`the snapshot lacks the records of ${command}: ${reason}`);
  }

  [Symbol.dispose](): void {
    if (this.fd !== undefined) closeSync(this.fd);
    this.fd = undefined;
  }

  private json<T>(name: string, form: Form): T {
    return decodeJson(this.archive.bytes(name), name, form);
  }

  private require(member: string, what: string, otherwise?: string): void {
    if (this.archive.has(member)) return;
    const reason = this.whyOmitted(what) ?? otherwise;
    throw new TsbpfError(`the snapshot lacks ${what}${reason ? `: ${reason}` : ""}`);
  }

  private whyOmitted(what: string): string | undefined {
    const omissions = this.json<string[]>(MEMBERS.omissions, ["text"]);
    return omissions.find((it) => it.startsWith(`${what}: `))?.slice(what.length + 2);
  }
}
