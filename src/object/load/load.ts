import { basename } from "node:path";
import { systemCause, within } from "../../base/errors";
import type { Btf } from "../../btf/btf";
import { readElfOrBtf } from "../../file/input";
import { readBtfById } from "../../host/btf/handle";
import { readBtfFile } from "../../host/btf/kernel";
import { Host } from "../../host/host";
import type { BpfMap } from "../../map/map";
import type { LoadPlan } from "../../relocate/plan";
import { type PlanOptions, planLoad } from "../../relocate/relocate";
import { isMapOfMaps } from "../../spec/map-definition";
import { type ParseOptions, parseObject } from "../../spec/object";
import { sectionMeaning } from "../../spec/sections";
import type { ObjectSpec } from "../../spec/types";
import { looksUnoptimised } from "../../spec/warnings";
import type { Fd } from "../../sys/fd";
import { raiseMemlockLimit } from "../../sys/process";
import { Resources } from "../../sys/resources";
import { EPERM } from "../../uapi/errno";
import { LoadError, step } from "../errors";
import { UNOPTIMISED } from "../refusal";
import { loadObjectBtf } from "./btf";
import { ObjectFactory } from "./factory";
import { fillSlots, type LoadedMap, openMaps } from "./maps";
import type { ResolvedOptions } from "./options";
import { type LoadedProgram, loadPlannedProgram } from "./programs";
import { runningKernel } from "./running-kernel";
import { LoadSession } from "./session";

/** Reads an object file, which needs no privilege. */
export function readObjectFile(path: string, options: ParseOptions = {}): ObjectSpec {
  const bytes = readElfOrBtf(path);
  return within(path, () => parseObject(bytes, { name: basename(path).split(".")[0], ...options }));
}

/** An object's programs and maps in the kernel. Disposal closes them all. */
export class LoadedObject implements Disposable {
  constructor(
    readonly spec: ObjectSpec,
    readonly programs: readonly LoadedProgram[],
    readonly maps: readonly LoadedMap[],
    private readonly resources: Resources,
  ) {}

  program(name: string): LoadedProgram {
    return named("program", this.programs, name);
  }

  map(name: string): BpfMap {
    return named("map", this.maps, name).map;
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }
}

/**
 * Puts an object into the kernel, whole or not at all. It pins nothing, so a process that dies
 * meanwhile leaves nothing: `namedPin` tells the caller which maps wish to be pinned.
 */
export function loadObject(spec: ObjectSpec, options: ResolvedOptions): LoadedObject {
  using host = new Host(options.host);
  raiseMemlockLimit();
  using resources = new Resources();
  using temporaries = new Resources();
  const session = new LoadSession(
    temporaries.add(new ObjectFactory(options.tokenPath)),
    options,
    temporaries,
  );
  const plan = planLoad(
    spec,
    runningKernel(host, session.factory, options.onWarning),
    planOptions(options),
  );
  session.btf = temporaries.add(loadBtfIfPossible(plan, session));

  const indexedMaps = openMaps(plan, session, resources);
  const maps = indexedMaps.filter((it) => it !== undefined);
  for (const outer of maps) {
    if (isMapOfMaps(outer.spec.type) && !outer.reused)
      fillSlots(outer, (name) => named("map", maps, name).map.fd);
  }
  const programs = plan.programs.map((it) => {
    const program = resources.add(loadPlannedProgram(it, plan, indexedMaps, session));
    return { spec: it.spec, program, type: it.type, attachType: it.attachType };
  });
  const programFd = (name: string): Fd | undefined => {
    if (!spec.programs.some((it) => it.name === name))
      throw new LoadError(`'${name}' is not a program`);
    return programs.find((it) => it.spec.name === name)?.program.fd;
  };
  for (const array of maps) if (!isMapOfMaps(array.spec.type)) fillSlots(array, programFd);

  const finished = indexedMaps.flatMap((loaded, index) => {
    const structOps = plan.maps[index]?.structOps;
    if (!loaded || !structOps) return loaded ?? [];
    const structOpsValue = Buffer.from(structOps.value);
    for (const [offset, name] of structOps.programs) {
      structOpsValue.writeUInt32LE(programFd(name)?.number ?? 0, offset);
    }
    return { ...loaded, structOpsValue };
  });
  return new LoadedObject(spec, programs, finished, resources.move());
}

function planOptions({ type, only, kernelBtf, target }: ResolvedOptions): PlanOptions {
  const meaning = type === undefined ? undefined : sectionMeaning(type);
  if (type !== undefined && !meaning) throw new LoadError(`'${type}' is not a program type`);
  const described =
    target &&
    step("read the target program's BTF", () => {
      const info = target.program.info();
      const btf = info.btf_id ? readBtfById(info.btf_id) : undefined;
      return { name: target.program.name(info), btf, function: target.function };
    }, ["CAP_SYS_ADMIN"]);
  return {
    type: meaning,
    only,
    coreTypes: kernelBtf === undefined ? undefined : readOnce(kernelBtf),
    target: described,
  };
}

function readOnce(source: Btf | string): () => Btf {
  let btf = source;
  return () => {
    if (typeof btf === "string") btf = readBtfFile(btf);
    return btf;
  };
}

/** Programs and maps work without their types, except for struct_ops. */
function loadBtfIfPossible(
  { btf, maps, spec }: LoadPlan,
  { factory, options }: LoadSession,
): Fd | undefined {
  try {
    return btf && loadObjectBtf(btf, factory);
  } catch (error) {
    if (!(error instanceof LoadError) || maps.some((map) => map?.structOps)) throw error;
    // Without privilege the next step fails too, and says so.
    if (systemCause(error)?.errno === EPERM) return undefined;
    const advice = spec.programs.some(looksUnoptimised) ? ` (${UNOPTIMISED})` : "";
    options.onWarning?.(`${error.message}; going on without it${advice}`);
    return undefined;
  }
}

function named<T extends { spec: { name: string } }>(
  noun: string,
  all: readonly T[],
  name: string,
): T {
  const found = all.find(({ spec }) => spec.name === name);
  if (found) return found;
  const names = all.map(({ spec }) => spec.name).join(", ");
  throw new LoadError(`the loaded object has no ${noun} '${name}'; it has ${names || "none"}`);
}
