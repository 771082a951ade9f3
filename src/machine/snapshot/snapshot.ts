import { closeSync, fstatSync, openSync } from "node:fs";
import { normalize } from "node:path";
import { TsbpfError } from "../../base/errors";
import { once } from "../../base/records";
import type { Schema } from "../../base/stored-json";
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
import type { CgroupExplanation } from "../../link/cgroup/describe";
import { SavedMap } from "../../map/saved/saved-map";
import type { KernelProfile } from "../../needs/profile";
import { fileCall } from "../../sys/syscall";
import type { Machine } from "../model";
import { ArchiveReader, damaged, fileReader, type ReadAt } from "./archive";
import { codeForm, featuresForm, listingsForm, machineForm, omissionsForm } from "./forms";
import { decodeJson } from "./json";
import { type CodeNotes, MEMBERS, type SnapshotListings } from "./records";
import { fromVersion1, machineFormOfVersion1 } from "./version-1";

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
  private omissions: readonly string[] | undefined;

  private constructor(
    read: ReadAt,
    length: number,
    private fd?: number,
  ) {
    this.archive = new ArchiveReader(read, length);
    const recorded =
      this.archive.version === 1
        ? fromVersion1(
            this.json(MEMBERS.machine, machineFormOfVersion1()),
            this.archive.has(MEMBERS.listings) ? this.listings : undefined,
          )
        : this.json<Machine>(MEMBERS.machine, machineForm());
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
    this.records ??= this.json<SnapshotListings>(MEMBERS.listings, listingsForm());
    return this.records;
  }

  /** What `probeFeatures` reported with `withoutHelpers`. */
  features(): FeatureReport {
    this.require(MEMBERS.features, "the kernel's features");
    return this.json(MEMBERS.features, featuresForm());
  }

  /** For `checkObject`. The facts outlast the snapshot. */
  kernel(): KernelProfile {
    const { archive, machine } = this;
    this.require(MEMBERS.kernelBtf, "the kernel's BTF", "an older tsbpf has taken it");
    const text = (member: string): string | undefined =>
      archive.has(member) ? archive.bytes(member).toString() : undefined;
    const linesOf = (member: string): string[] | undefined =>
      text(member)?.split("\n").filter(Boolean);
    const btf = new Btf(archive.bytes(MEMBERS.kernelBtf));
    const files =
      linesOf(MEMBERS.modules)?.map((name, number) => ({
        name,
        bytes: archive.bytes(MEMBERS.moduleBtf(number)),
      })) ?? [];
    const [config, traceable] = [text(MEMBERS.config), linesOf(MEMBERS.traceable)];
    return {
      ...{ name: machine.kernel, release: machine.kernel, btf, config: () => config },
      modules: once(() => files.map(({ name, bytes }) => ({ name, btf: new Btf(bytes, btf) }))),
      version: Number(text(MEMBERS.kernelVersion)) || undefined,
      traceable: once(() => traceable && new Set(traceable)),
    };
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
    const notes = this.json<CodeNotes>(MEMBERS.codeNotes(programId), codeForm());
    const prototypes = new Map(notes.prototypes.map(({ index, text }) => [index, text]));
    const symbols = new Map(notes.symbols.map(({ address, name }) => [address, name]));
    return {
      code: { bytes, prototypes, lines: notes.lines, functionAddresses: notes.functionAddresses },
      kernel: { callBase: () => notes.callBase, nameAt: (address) => symbols.get(address) },
    };
  }

  /** What `explainCgroup` gave. A cgroup without programs, or one that did not exist, has those of its nearest ancestor. */
  explainCgroup(path: string): readonly CgroupExplanation[] {
    this.requireListing("cgroup explain");
    const { cgroupRoot, cgroupOrders } = this.listings;
    if (!cgroupOrders)
      throw new TsbpfError(
        "a snapshot of version 1 lacks the order in which cgroups' programs run",
      );
    const isBelow = (top: string | undefined): boolean =>
      normalize(`${path}/`).startsWith(normalize(`${top}/`));
    if (!isBelow(cgroupRoot))
      throw new TsbpfError(
        `${path} is not below ${cgroupRoot}, where the snapshot has its cgroups`,
      );
    // The listing goes from the root down.
    return cgroupOrders.findLast(({ cgroup }) => isBelow(cgroup))?.records ?? [];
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

  /** @internal Undefined if `savedMap` can give them. */
  whyWithoutEntries(id: number): string | undefined {
    if (this.archive.has(MEMBERS.entries(id))) return undefined;
    return this.whyOmitted(`the entries of map ${id}`) ?? "a snapshot was taken without 'entries'";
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

  private json<T>(name: string, form: Schema): T {
    return decodeJson(this.archive.bytes(name), name, form);
  }

  private require(member: string, what: string, otherwise?: string): void {
    if (this.archive.has(member)) return;
    const reason = this.whyOmitted(what) ?? otherwise;
    throw new TsbpfError(`the snapshot lacks ${what}${reason ? `: ${reason}` : ""}`);
  }

  private whyOmitted(what: string): string | undefined {
    this.omissions ??= this.json<string[]>(MEMBERS.omissions, omissionsForm());
    return this.omissions.find((it) => it.startsWith(`${what}: `))?.slice(what.length + 2);
  }
}
