import { FormatError } from "../../base/errors";
import { MAX_LOADER_INSTRUCTIONS } from "../../base/limits";
import * as asm from "../../insn/assemble";
import { unless } from "../../insn/assemble";
import { instructionCount } from "../../insn/instruction";
import { isMapOfMaps } from "../../spec/map-definition";
import type { KernelSymbolExtern } from "../../spec/types";
import * as uapi from "../../uapi/bpf";
import { btf_load_attr } from "../../uapi/bpf-attr";
import { EKEYREJECTED } from "../../uapi/errno";
import { type SignatureScheme, sha256 } from "../signing/forms";
import { LoaderContext } from "./context";
import { MapSteps } from "./maps";
import type { LoaderPlan } from "./plan";
import { codeWithMapIndexes, LOG, ProgramSteps } from "./programs";
import { bindSymbol, type Site } from "./symbols";
import { CONTEXT, type LoaderStep, LoaderWriter, R0, R1, R2, R3, recall, save } from "./writer";

/** A program of type `syscall` that loads an object, and the value of the one map that it uses. */
export interface Loader {
  readonly code: Buffer;
  readonly data: Buffer;
  readonly context: LoaderContext;
  /** A failure in none of them, at step 0, means that the data is not what was signed. */
  readonly steps: readonly LoaderStep[];
  /** Where the data has the first value of a section, by its map's index. The others are zeros. */
  readonly initialValues: ReadonlyMap<number, number>;
}

/** Holds the outcome while fds are closed. */
const RESULT = 7;

/** With a `form`, the loader is fit to be signed: it takes no size or value from its caller. */
export function generateLoader(plan: LoaderPlan, form?: SignatureScheme): Loader {
  const context = new LoaderContext(plan.spec.maps.length, plan.spec.programs.length);
  const writer = new LoaderWriter(context);
  const initialValues = writeSteps(writer, plan, form === undefined);
  for (const { storedAt, inContext } of writer.results)
    writer.emit(recall(R0, storedAt), asm.store(4, CONTEXT, inContext, R0));

  const data = writer.data();
  const close = (fd: number): asm.Statement => [...recall(R1, fd), ...asm.callHelper("sys_close")];
  const succeed = [...asm.moveConstant(R0, 0), ...asm.exit];
  // The steps are a function of their own, so that every failure comes back to this one place.
  const steps = new asm.Label();
  const afterwards = [
    asm.moveRegister(RESULT, R0),
    ...writer.temporaries.map(close),
    unless([RESULT, uapi.BPF_JSLT, 0], succeed),
    ...writer.results.map(({ storedAt }) => close(storedAt)),
    asm.moveRegister(R0, RESULT),
    asm.exit,
  ].flat();
  const code = asm.assemble(
    form === "instructions" ? checkData(data) : [],
    asm.callFunction(steps),
    afterwards,
    [steps],
    asm.moveRegister(CONTEXT, R1),
    writer.statements.flat(),
    succeed,
  );
  if (instructionCount(code) > MAX_LOADER_INSTRUCTIONS) {
    throw new FormatError(
      `its loader has ${instructionCount(code)} instructions, more than the limit of ${MAX_LOADER_INSTRUCTIONS}`,
    );
  }
  return { code, data, context, steps: writer.steps, initialValues };
}

function writeSteps(
  writer: LoaderWriter,
  { spec, btf, maps, programs }: LoaderPlan,
  isAdjustable: boolean,
): ReadonlyMap<number, number> {
  const uses = new Map<KernelSymbolExtern, Site[]>();
  const starts = programs.map((program) => {
    const code = codeWithMapIndexes(program);
    const start = writer.add(code);
    for (const { symbol, index } of program.symbolUses) {
      if (!uses.has(symbol)) uses.set(symbol, []);
      uses.get(symbol)?.push({ code, start, index });
    }
    return start;
  });
  // The maps, then a module for each symbol. In a call to a kfunc, index 0 means no module.
  const firstModule = Math.max(maps.length, 1);
  const fdArray = writer.addFds(firstModule + uses.size);
  const fdAt = (index: number): number => fdArray + 4 * index;
  for (const [ordinal, [symbol, sites]] of [...uses].entries()) {
    const index = firstModule + ordinal;
    bindSymbol(writer, symbol, sites, { index, fd: fdAt(index) });
  }

  const btfFd = btf && loadBtf(writer, btf);
  const mapSteps = new MapSteps(writer, btfFd, isAdjustable);
  for (const [index, map] of maps.entries()) if (map) mapSteps.create(map, index, fdAt(index));
  const mapFds = new Map(spec.maps.map(({ name }, index) => [name, fdAt(index)]));
  const fillSlots = (ofMaps: boolean, fds: ReadonlyMap<string, number | undefined>): void => {
    for (const [index, map] of spec.maps.entries()) {
      if (isMapOfMaps(map.type) !== ofMaps) continue;
      mapSteps.fillSlots(map, fdAt(index), (name) => {
        if (fds.has(name)) return fds.get(name);
        throw new FormatError(`'${name}' is not a ${ofMaps ? "map" : "program"}`);
      });
    }
  };
  fillSlots(true, mapFds);

  const programSteps = new ProgramSteps(writer, spec, btfFd, fdArray);
  const programFds = new Map<string, number | undefined>(
    spec.programs.map(({ name }) => [name, undefined]),
  );
  for (const [ordinal, program] of programs.entries()) {
    const index = spec.programs.indexOf(program.spec);
    programFds.set(program.spec.name, programSteps.load(program, index, starts[ordinal] as number));
  }
  fillSlots(false, programFds);
  return mapSteps.initialValues;
}

function loadBtf(writer: LoaderWriter, btf: Buffer): number {
  const fd = writer.addTemporaryFd();
  writer.begin({ action: "load the object's BTF" });
  writer.call(uapi.BPF_BTF_LOAD, btf_load_attr, {
    btf: { addressOf: writer.add(btf) },
    btf_size: btf.length,
    btf_log_level: LOG.level,
    btf_log_size: LOG.size,
    btf_log_buf: LOG.buffer,
  });
  writer.emit(save(4, fd, R0));
  return fd;
}

/**
 * Where the signature covers only the instructions, they vouch for the data. Such a kernel keeps a
 * frozen map's SHA-256 at the start of its `struct bpf_map`, once user space has asked for it.
 */
function checkData(data: Buffer): asm.Statement {
  const digest = sha256(data);
  const differences = [0, 8, 16, 24].flatMap((at) => [
    asm.loadImm64(R2, uapi.BPF_PSEUDO_MAP_IDX, 0),
    asm.load(8, R2, R2, at),
    asm.loadImm64(R3, 0, digest.readInt32LE(at), digest.readInt32LE(at + 4)),
    asm.compute(uapi.BPF_XOR, R2, R3),
    unless([R2, uapi.BPF_JEQ, 0], asm.moveConstant(R0, -EKEYREJECTED), asm.exit),
  ]);
  return differences.flat();
}
