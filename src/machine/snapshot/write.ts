import { probeFeatures } from "../../features/report";
import { StagedFile } from "../../file/staged";
import { BtfHandle } from "../../host/btf/handle";
import { Host } from "../../host/host";
import { kernelAddresses } from "../../host/kernel/kallsyms";
import { kernelProfile, moduleFiles } from "../../host/kernel/profile";
import { xlatedOperandNames } from "../../insn/xlated";
import { BpfMap } from "../../map/map";
import { requireSaveable, saveMap } from "../../map/saved/save";
import { readXlatedCode } from "../../program/code";
import { callsIn } from "../../program/kernel-calls";
import { Program } from "../../program/program";
import { openEach } from "../../sys/handle";
import { loadedBtfBytes } from "../../sys/loaded-btf";
import type { Machine } from "../model";
import { readMachine } from "../read/read";
import { orUnseen } from "../unseen";
import { ArchiveWriter } from "./archive";
import { encodeJson } from "./json";
import { readListings } from "./listings";
import { type CodeNotes, MEMBERS } from "./records";
import { Spool } from "./spool";

export interface SnapshotOptions {
  /** Also keeps the entries of each map that `saveMap` can save. */
  readonly entries?: boolean | undefined;
  /** Is awaited now and then while entries are saved. If it throws, no file appears. */
  onProgress?(): void | Promise<void>;
}

/**
 * Writes the whole machine into a tar archive that only its owner can read: the model, the listings,
 * each program's instructions and BTF, and the kernel's features, BTF, configuration and traceable names. The file appears whole or not at
 * all. It gives the model, in whose `unseen` is all that was left out.
 * @throws SystemError without CAP_SYS_ADMIN, or if the file cannot be written.
 * @kernel Linux 5.8
 */
export async function writeSnapshot(path: string, options: SnapshotOptions = {}): Promise<Machine> {
  using host = new Host();
  const read = readMachine({ entries: true, calls: true, host });
  const unseen = [...read.unseen];
  const listings = readListings(read, host, unseen);
  // It has the kernel's addresses, and perhaps what only root can read in maps.
  using file = new StagedFile(path, { isPrivate: true });
  const archive = new ArchiveWriter((bytes) => file.write(bytes));
  archive.add(MEMBERS.listings, encodeJson(listings));
  for (const program of openEach(
    listings.programs.map(({ id }) => id),
    Program.byId,
  )) {
    addCode(archive, program, host, unseen);
  }
  for (const handle of openEach(
    listings.btf.flatMap((it) => (it.kernel ? [] : it.id)),
    BtfHandle.byId,
  )) {
    archive.add(MEMBERS.btf(handle.info().id), loadedBtfBytes(handle.fd));
  }
  for (const map of openEach(options.entries ? listings.maps.map(({ id }) => id) : [], (id) =>
    BpfMap.byId(id, "read"),
  )) {
    await addEntries(archive, map, options, unseen);
  }
  const features = orUnseen("the kernel's features", unseen, () =>
    probeFeatures({ withoutHelpers: true }),
  );
  if (features) archive.add(MEMBERS.features, encodeJson(features));
  orUnseen("the kernel's BTF", unseen, () => addKernel(archive, host));
  archive.add(MEMBERS.machine, encodeJson(read));
  archive.add(MEMBERS.omissions, encodeJson(unseen.slice(read.unseen.length)));
  archive.finish();
  file.commit();
  return { ...read, unseen };
}

/** What `checkObject` asks of a kernel. */
function addKernel(archive: ArchiveWriter, host: Host): void {
  const { btf, config, traceable, version } = kernelProfile(host);
  const modules = host.get(moduleFiles);
  archive.add(MEMBERS.kernelBtf, btf.bytes);
  for (const [number, { bytes }] of modules.entries())
    archive.add(MEMBERS.moduleBtf(number), bytes);
  const names = traceable?.();
  for (const [member, text] of [
    [MEMBERS.modules, modules.map(({ name }) => name).join("\n")],
    [MEMBERS.config, config?.()],
    [MEMBERS.kernelVersion, version?.toString()],
    [MEMBERS.traceable, names && [...names].join("\n")],
  ] as const)
    if (text !== undefined) archive.add(member, Buffer.from(text));
}

function addCode(archive: ArchiveWriter, program: Program, host: Host, unseen: string[]): void {
  const { id } = program.info();
  const code = orUnseen(`the instructions of prog ${id}`, unseen, () => readXlatedCode(program));
  if (!code) return;
  // Spelling its calls once shows which of the kernel's symbols a later disassembly will ask for.
  const kernel = host.get(kernelAddresses);
  const known = host.get(symbolNames);
  const symbols = new Map<bigint, string>();
  const nameAt = (address: bigint): string | undefined => {
    if (!known.has(address)) known.set(address, kernel.nameAt(address));
    const name = known.get(address);
    if (name) symbols.set(address, name);
    return name;
  };
  const { callee } = xlatedOperandNames(code, { ...kernel, nameAt });
  for (const call of callsIn(code.bytes)) callee(call);
  const notes: CodeNotes = {
    prototypes: Array.from(code.prototypes, ([index, text]) => ({ index, text })),
    lines: code.lines,
    functionAddresses: code.functionAddresses,
    callBase: kernel.callBase(),
    symbols: Array.from(symbols, ([address, name]) => ({ address, name })),
  };
  archive.add(MEMBERS.code(id), code.bytes);
  archive.add(MEMBERS.codeNotes(id), encodeJson(notes));
}

function symbolNames(): Map<bigint, string | undefined> {
  return new Map();
}

async function addEntries(
  archive: ArchiveWriter,
  map: BpfMap,
  { onProgress }: SnapshotOptions,
  unseen: string[],
): Promise<void> {
  const { id } = map.info();
  const canSave = orUnseen(`the entries of map ${id}`, unseen, () => {
    requireSaveable(map);
    return true;
  });
  if (!canSave) return;
  using spool = new Spool();
  await saveMap(map, spool.write, { onProgress: () => onProgress?.() });
  archive.addPieces(MEMBERS.entries(id), spool.size, spool.pieces());
}
