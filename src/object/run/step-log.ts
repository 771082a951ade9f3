import { definedMembers } from "../../base/records";
import type { Btf } from "../../btf/btf";
import { lastStep } from "../../insn/blocks";
import type { SourceLine } from "../../insn/source";
import { BpfMap } from "../../map/map";
import type { StepPlace } from "../../program/jit-resolver";
import type { MapReadings, Step } from "../../query/steps";
import { LOG_AT, LOG_BYTES, LOG_ROOM, type Site, StepSites } from "../../relocate/steps/instrument";
import { lineAt, readPath } from "../../relocate/steps/path";
import { findChoice } from "../../relocate/steps/verdict";
import { Mapping } from "../../sys/mmap";

/** The path of one test run. */
export type RunPath = {
  /** Each line that ran, and each call of a helper. Undefined for a run too long to keep. */
  readonly steps: readonly Step[] | undefined;
  /** The line that chose what the run returned. */
  readonly chosen_at: StepPlace | undefined;
};

/** The map into which the programs of one object write their steps. */
export class StepLog implements Disposable {
  readonly sites: StepSites;
  readonly map: BpfMap;
  private readonly mapping: Mapping;
  private readonly memory: Buffer;

  constructor(kernel: Btf | undefined) {
    this.sites = new StepSites(kernel);
    const sizes = { keySize: 4, valueSize: LOG_BYTES, maxEntries: 1 };
    this.map = BpfMap.create({ name: "tsbpf_steps", type: "array", flags: ["mmapable"], ...sizes });
    this.mapping = new Mapping(this.map.fd, { length: LOG_BYTES, writable: true });
    this.memory = this.mapping.view();
  }

  clear(): void {
    this.memory.writeUInt32LE(0);
  }

  explain(result: number, maps: MapReadings): RunPath {
    const length = this.memory.readUInt32LE();
    if (length > LOG_ROOM) return { steps: undefined, chosen_at: undefined };
    const path = readPath(this.memory.subarray(LOG_AT, LOG_AT + length), this.sites.all);
    const steps: Step[] = [];
    const add = (step: Step): void => {
      const last = steps.at(-1);
      const isRepeated = last && PLACE.every((it) => last[it] === step[it]);
      if (isRepeated && step.call && !last.call) steps.pop();
      if (!isRepeated || step.call) steps.push(step);
    };
    const ran = new Set<string>();
    const latest = new Map<Site["within"], SourceLine>();
    // Code that the compiler has merged has no line, and merely follows one that may not have run.
    const lineOf = (site: Site, index: number): SourceLine | undefined => {
      const line = lineAt(site, index);
      return ran.has(`${line?.line} ${line?.file}`) ? line : latest.get(site.within);
    };
    for (const entry of path) {
      const { site } = entry;
      if ("call" in entry) {
        const failure = entry.call.helper === "tail_call" && { result: "miss" };
        const line = lineOf(site, lastStep(site.block).index);
        add({ ...placeOf(site, line), ...maps.describe(entry.call), ...failure });
        continue;
      }
      for (const line of site.block.steps.flatMap(({ index }) => site.lines.get(index) ?? [])) {
        ran.add(`${line.line} ${line.file}`);
        latest.set(site.within, line);
        add(placeOf(site, line));
      }
    }
    const choice = findChoice(
      path.filter((it) => "frame" in it),
      result,
    );
    return { steps, chosen_at: choice && placeOf(choice.site, lineOf(choice.site, choice.index)) };
  }

  [Symbol.dispose](): void {
    this.mapping[Symbol.dispose]();
    this.map[Symbol.dispose]();
  }
}

const PLACE = ["line", "file", "function", "program"] as const;

function placeOf({ program, within }: Site, source: SourceLine | undefined): StepPlace {
  const { file, line, text } = source ?? {};
  const place = { program: program.spec.name, function: within.name, file, line };
  return definedMembers({ ...place, text: text?.trim() });
}
