import { TsbpfError, unlessErrno } from "../base/errors";
import { groupBy } from "../base/records";
import { kernelBtf } from "../host/btf/kernel";
import { Host } from "../host/host";
import { kernelSymbolsIfAny } from "../host/kernel/kallsyms";
import { hookType } from "../link/hook/wording";
import { readDataPath } from "../machine/read/read";
import { ReferenceGraph } from "../machine/references";
import { BpfMap } from "../map/map";
import type { ObservedKind } from "../packet/observer/context";
import { GATHER_BYTES, type PageMapping } from "../packet/observer/pages";
import {
  encodePlace,
  encodePlaceKey,
  PLACE_KEY_BYTES,
  PLACE_VALUE_BYTES,
} from "../packet/observer/places";
import type { ObserverSetup } from "../packet/observer/program";
import type { VerdictFamily } from "../packet/verdicts";
import { Program } from "../program/program";
import { mayMakeTailCalls } from "../program/trampoline";
import { Resources } from "../sys/resources";
import { ENOENT } from "../uapi/errno";
import { Observer, takesOnlyPacket } from "./observer";
import { type Place, PlaceFinder, type Scope } from "./packet-places";

export type TracedProgram = {
  readonly id: number;
  readonly name: string;
  /** If so, a verdict may come from a program that it has called. */
  readonly makesTailCalls: boolean;
};

/** What a look at the machine has found since the last. */
export interface TraceChange {
  readonly added: readonly TracedProgram[];
  /** The programs, namespaces and cgroups that are not traced, each with the reason. */
  readonly untraced: readonly string[];
}

export type SharedSetup = Pick<ObserverSetup, "condition" | "output" | "outputMap" | "lossMap">;

const MOST_PLACES = 65_536;

/** Keeps an observer on each program that sees packets within a scope. */
export class PacketObservers implements Disposable {
  /** Every program that has been observed. */
  readonly programs = new Map<number, TracedProgram>();
  /** Every place that has been in the kernel's table, at the number that it has there. */
  readonly places: Place[] = [];
  /** The machine at the last look. */
  graph: ReferenceGraph | undefined;
  private readonly resources = new Resources();
  /** For what does not change while the trace runs. */
  private readonly host = this.resources.add(new Host());
  private readonly observers = new Map<number, Observer>();
  private readonly entries = new Map<string, string>();
  private readonly refused = new Set<number>();
  private readonly said = new Set<string>();
  private readonly table: BpfMap;
  private missedByGone = 0n;

  constructor(
    private readonly scope: Scope,
    private readonly setup: SharedSetup,
  ) {
    const sizes = {
      keySize: PLACE_KEY_BYTES,
      valueSize: PLACE_VALUE_BYTES,
      maxEntries: MOST_PLACES,
    };
    this.table = this.resources.add(
      BpfMap.create({ name: "tsbpf_places", type: "hash", ...sizes }),
    );
  }

  /** The runs that they missed, since one was running on that CPU already. */
  get missed(): bigint {
    return [...this.observers.values()].reduce(
      (sum, { missed }) => sum + missed,
      this.missedByGone,
    );
  }

  /** Looks at the machine, and makes the observers and the table fit it. */
  update(): TraceChange {
    const graph = new ReferenceGraph(readDataPath());
    const finder = new PlaceFinder(graph, this.scope);
    if (!this.graph) finder.requireDevice();
    this.graph = graph;
    const survey = finder.survey();
    const byProgram = groupBy(survey.places, ({ key }) => key.programId);
    this.fillTable(survey.places);
    // An observer keeps its program loaded.
    for (const id of this.observers.keys()) if (!byProgram.has(id)) this.drop(id);

    const [added, reasons] = [[] as TracedProgram[], new Map(survey.refused)];
    for (const [id, [place]] of byProgram) {
      if (!place || this.observers.has(id) || this.refused.has(id)) continue;
      try {
        const program = this.observe(id, place, graph.programs.get(id)?.name ?? "");
        if (program) added.push(program);
        else this.refused.add(id);
      } catch (error) {
        if (!(error instanceof TsbpfError)) throw error;
        this.refused.add(id);
        reasons.set(id, error.message);
      }
    }
    const lines = Array.from(
      reasons,
      ([id, why]) => `${graph.programs.get(id)?.name ?? ""} (id ${id}) cannot be traced: ${why}`,
    );
    const untraced = [...lines, ...survey.doubts, ...graph.machine.unseen].filter(
      (it) => !this.said.has(it),
    );
    for (const it of untraced) this.said.add(it);
    return { added, untraced };
  }

  detach(): void {
    for (const id of this.observers.keys()) this.drop(id);
  }

  [Symbol.dispose](): void {
    this.detach();
    this.resources[Symbol.dispose]();
  }

  /** Undefined for a program that has gone, and for a function that gives no verdict on a packet. */
  private observe(
    id: number,
    { family, isMember }: Place,
    name: string,
  ): TracedProgram | undefined {
    using program = unlessErrno([ENOENT], () => Program.byId(id));
    if (!program || (isMember && !takesOnlyPacket(program))) return undefined;
    const kind = kindOf(family);
    const readsHeaders = this.setup.condition !== undefined || this.setup.output !== "counts";
    const pages =
      readsHeaders && (kind === "tc" || kind === "cgroup") ? this.host.get(pageMapping) : undefined;
    const setup = { ...this.setup, programId: id, kind, pages, placeMap: this.table.fd.number };
    this.observers.set(id, new Observer(program, setup, this.host.get(kernelBtf)));
    const traced = { id, name, makesTailCalls: mayMakeTailCalls(program) };
    this.programs.set(id, traced);
    return traced;
  }

  private drop(id: number): void {
    using observer = this.observers.get(id);
    observer?.detach();
    this.missedByGone += observer?.missed ?? 0n;
    this.observers.delete(id);
  }

  /** Where two places show alike, the first says what a verdict means. */
  private fillTable(places: readonly Place[]): void {
    const wanted = groupBy(places, ({ key }) => encodePlaceKey(key).toString("hex"));
    for (const [key, alike] of wanted) {
      const hookTypes = [...new Set(alike.flatMap(({ hook }) => (hook ? hookType(hook) : [])))];
      const place = { ...(alike[0] as Place), hookTypes };
      const content = JSON.stringify(place, (_, it) => (typeof it === "bigint" ? `${it}` : it));
      if (this.entries.get(key) === content) continue;
      const number = this.places.push(place) - 1;
      this.table.update(
        Buffer.from(key, "hex"),
        encodePlace(number, place.family, place.chainActions),
      );
      this.entries.set(key, content);
    }
    for (const key of this.entries.keys()) {
      if (wanted.has(key)) continue;
      this.table.delete(Buffer.from(key, "hex"));
      this.entries.delete(key);
    }
  }
}

function kindOf(family: VerdictFamily): ObservedKind {
  if (family === "xdp" || family === "cpumap") return "xdp";
  return family === "devmap" || family === "cgroup" ? family : "tc";
}

function pageMapping(host: Host): PageMapping | undefined {
  const symbols = process.arch === "x64" ? host.get(kernelSymbolsIfAny) : undefined;
  const [vmemmapBase, pageOffsetBase] = ["vmemmap_base", "page_offset_base"].map((it) =>
    symbols?.firstAddressOf(it),
  );
  if (!vmemmapBase || !pageOffsetBase) return undefined;
  const sizes = { keySize: 4, valueSize: GATHER_BYTES, maxEntries: 1 };
  const scratch = host.resources.add(
    BpfMap.create({ name: "tsbpf_headers", type: "percpu_array", ...sizes }),
  );
  return { vmemmapBase, pageOffsetBase, scratchMap: scratch.fd.number };
}
