import { groupBy } from "../../base/records";
import type { Host } from "../../host/host";
import { hookType } from "../../link/hook/wording";
import { readDataPath } from "../../machine/read/read";
import { ReferenceGraph } from "../../machine/references";
import type { ObservedKind } from "../../packet/observer/context";
import { encodePlace, encodePlaceKey } from "../../packet/observer/places";
import { entryProgram, exitProgram } from "../../packet/observer/program";
import type { VerdictFamily } from "../../packet/verdicts";
import type { Program } from "../../program/program";
import type { TraceChange } from "../looks";
import { type ObserverCode, takesOnlyPacket } from "../observer";
import { ProgramObservers, untracedText, type Wanted } from "../program-observers";
import { StepWatch } from "../steps/watch";
import { DropObservers } from "./drops";
import { type Place, PlaceFinder, type Scope } from "./places";
import type { TraceMaps } from "./setup";

/** Keeps an observer on each program that sees packets within a scope, and on the kernel's drops there. */
export class PacketObservers implements Disposable {
  readonly programs = new ProgramObservers();
  readonly drops: DropObservers;
  readonly steps: StepWatch | undefined;
  /** Every place that has been in the kernel's table, at the number that it has there. */
  readonly places: Place[] = [];
  /** The machine at the last look. */
  graph: ReferenceGraph | undefined;
  /** Whether the last look found a program within the scope. */
  hasChosenProgram = false;
  private readonly entries = new Map<string, string>();

  constructor(
    private readonly scope: Scope,
    private readonly maps: TraceMaps,
    host: Host,
    onGuess: ((sentence: string) => void) | undefined,
  ) {
    const { slots } = maps.setup;
    this.drops = new DropObservers(maps.setup, host);
    this.steps = slots?.withSteps ? new StepWatch(slots, host, onGuess) : undefined;
  }

  /** Looks at the machine, and makes the observers and the table fit it. */
  update(): TraceChange {
    const graph = new ReferenceGraph(readDataPath());
    const finder = new PlaceFinder(graph, this.scope);
    if (!this.graph) finder.requireDevice();
    this.graph = graph;
    const chosen = finder.survey();
    // A packet that is followed may go anywhere.
    const wider = this.maps.setup.follow && new PlaceFinder(graph, { inode: undefined }).survey();
    const places = [
      ...chosen.places,
      ...(wider?.places.map((it) => ({ ...it, isOutside: true })) ?? []),
    ];
    const nameOf = (id: number): string => graph.programs.get(id)?.name ?? "";
    const wanted = new Map<number, Wanted>();
    for (const place of places) {
      const { programId: id } = place.key;
      if (id && !wanted.has(id))
        wanted.set(id, { name: nameOf(id), code: (it) => this.codeFor(it, place) });
    }
    const { added, untraced } = this.programs.update(wanted);
    this.hasChosenProgram = chosen.places.some(({ key }) => this.programs.has(key.programId));
    const { refused, doubts } = wider ?? chosen;
    const unseen = this.programs.isForbidden
      ? []
      : [...this.drops.update(), ...this.updateSteps(graph, wanted)];
    // Last, so that no run is reported before all its observers are there.
    this.fillTable(places);
    const obstacles = Array.from(refused, ([id, why]) => untracedText(nameOf(id), id, why));
    return {
      added,
      untraced: [...obstacles, ...untraced, ...doubts, ...graph.machine.unseen, ...unseen],
    };
  }

  detach(): void {
    // Without its places, no observer reports a run that has only some of its steps.
    this.fillTable([]);
    for (const it of [this.programs, this.drops, this.steps]) it?.[Symbol.dispose]();
  }

  [Symbol.dispose](): void {
    this.detach();
  }

  private updateSteps(graph: ReferenceGraph, wanted: ReadonlyMap<number, Wanted>): string[] {
    const traced = [...wanted.keys()].filter((id) => this.programs.has(id));
    const members = traced.flatMap((id) => graph.membersOf(id).map((it) => it.programId));
    return this.steps?.update([...traced, ...members]) ?? [];
  }

  /** Undefined for a function that gives no verdict on a packet. */
  private codeFor(program: Program, { key, family, isMember }: Place): ObserverCode | undefined {
    if (isMember && !takesOnlyPacket(program)) return undefined;
    const [{ setup }, kind] = [this.maps, kindOf(family)];
    return {
      name: "tsbpf_net_trace",
      entry: setup.slots && entryProgram(setup, setup.slots, kind),
      exit: (argumentCount) => exitProgram(setup, kind, key.programId, argumentCount),
    };
  }

  /** Where two places show alike, the first says what a verdict means. */
  private fillTable(places: readonly Place[]): void {
    const table = this.maps.places;
    const wanted = groupBy(places, ({ key }) => encodePlaceKey(key).toString("hex"));
    for (const [key, alike] of wanted) {
      const hookTypes = [...new Set(alike.flatMap(({ hook }) => (hook ? hookType(hook) : [])))];
      const place = { ...(alike[0] as Place), hookTypes };
      const content = JSON.stringify(place, (_, it) => (typeof it === "bigint" ? `${it}` : it));
      if (this.entries.get(key) === content) continue;
      table.update(Buffer.from(key, "hex"), encodePlace(this.places.push(place) - 1, place));
      this.entries.set(key, content);
    }
    for (const key of this.entries.keys()) {
      if (wanted.has(key)) continue;
      table.delete(Buffer.from(key, "hex"));
      this.entries.delete(key);
    }
  }
}

function kindOf(family: VerdictFamily): ObservedKind {
  if (family === "xdp" || family === "cpumap") return "xdp";
  return family === "devmap" || family === "cgroup" ? family : "tc";
}
