import { kernelBtf } from "../../host/btf/kernel";
import type { Host } from "../../host/host";
import { kernelSymbolsIfAny } from "../../host/kernel/kallsyms";
import { runSlotsBytes } from "../../insn/run-slots";
import { BpfMap } from "../../map/map";
import { packetCondition, testsHeaders } from "../../packet/condition";
import { dropReasons } from "../../packet/drop-reasons";
import { FOLLOW_VALUE_BYTES } from "../../packet/observer/follow";
import { SUMMARY_BYTES } from "../../packet/observer/layout";
import { GATHER_BYTES, type PageMapping } from "../../packet/observer/pages";
import { PLACE_KEY_BYTES, PLACE_VALUE_BYTES } from "../../packet/observer/places";
import type { TraceSetup } from "../../packet/observer/program";
import { COUNT_KEY_BYTES, COUNT_VALUE_BYTES } from "../../packet/observer/report";
import { NOTES_BYTES } from "../../packet/observer/verdict-notes";
import { EventRing, oneValueMap } from "../event-ring";
import type { TraceChange } from "../looks";
import type { PacketScope } from "./places";

const MOST_PLACES = 65_536;
const MOST_COUNTS = 16_384;
const MOST_FOLLOWED = 16_384;

export interface PacketTraceOptions extends PacketScope {
  /** An expression, such as `addr == 10.0.0.5 and verdict == drop`. The kernel tests it. */
  readonly where?: string | undefined;
  /** `events` by default; `packets` for events with their bytes; or `counts` for no events at all. */
  readonly output?: "events" | "packets" | "counts" | undefined;
  /** Each event has the steps of its run, and counts are by path. */
  readonly explain?: boolean | undefined;
  /** A packet that has matched once makes events wherever it goes. */
  readonly follow?: boolean | undefined;
  /** Hears of the programs that are attached later, and of what cannot be traced then. */
  onChange?(change: TraceChange): void;
  /** Hears of the formats of keys and values that only names suggest. */
  onGuess?(sentence: string): void;
}

export interface TraceMaps {
  readonly setup: TraceSetup;
  readonly ring: EventRing;
  readonly places: BpfMap;
  readonly counts: BpfMap | undefined;
}

/** The maps that these options need. `host` owns them. */
export function createMaps(
  { where, output, explain = false, follow, programId }: PacketTraceOptions,
  host: Host,
): TraceMaps {
  const reasons = (): ReadonlyMap<string, number> => dropReasons(host.get(kernelBtf));
  const condition = where === undefined ? undefined : packetCondition(where, reasons);
  const hash = (
    name: string,
    type: string,
    keySize: number,
    valueSize: number,
    maxEntries: number,
  ): BpfMap => host.resources.add(BpfMap.create({ name, type, keySize, valueSize, maxEntries }));
  const perCpu = (name: string, bytes: number): number =>
    host.resources.add(oneValueMap(name, "percpu_array", bytes)).fd.number;
  const followed = (keySize: number): number =>
    hash("tsbpf_followed", "lru_hash", keySize, FOLLOW_VALUE_BYTES, MOST_FOLLOWED).fd.number;

  const ring = host.resources.add(new EventRing("tsbpf_packets"));
  const places = hash("tsbpf_places", "hash", PLACE_KEY_BYTES, PLACE_VALUE_BYTES, MOST_PLACES);
  const counts =
    output === "counts"
      ? hash("tsbpf_verdicts", "percpu_hash", COUNT_KEY_BYTES, COUNT_VALUE_BYTES, MOST_COUNTS)
      : undefined;
  const seesEntries = explain || follow || (condition && testsHeaders(condition));
  const setup = {
    ...{ ...ring.maps, kernel: host.get(kernelBtf), condition, withPackets: output === "packets" },
    ...{
      placeMap: places.fd.number,
      countMap: counts?.fd.number,
      pages: () => host.get(pageMapping),
    },
    noteMap: programId === undefined || follow ? perCpu("tsbpf_notes", NOTES_BYTES) : undefined,
    follow: follow ? { byAddress: followed(8), byHeaders: followed(SUMMARY_BYTES) } : undefined,
    slots: seesEntries
      ? { map: perCpu("tsbpf_runs", runSlotsBytes(explain)), withSteps: explain }
      : undefined,
  };
  return { setup, ring, places, counts };
}

function pageMapping(host: Host): PageMapping | undefined {
  const symbols = process.arch === "x64" ? host.get(kernelSymbolsIfAny) : undefined;
  const [vmemmapBase, pageOffsetBase] = ["vmemmap_base", "page_offset_base"].map((it) =>
    symbols?.firstAddressOf(it),
  );
  if (!vmemmapBase || !pageOffsetBase) return undefined;
  const scratch = host.resources.add(oneValueMap("tsbpf_headers", "percpu_array", GATHER_BYTES));
  return { vmemmapBase, pageOffsetBase, scratchMap: scratch.fd.number };
}
