import { unlessRefused } from "../../../base";
import type { Value } from "../../../btf";
import { type EntryBatch, isVacant, requireListable, selectEntries } from "../../../map";
import { MapView } from "../../../query";
import { printable } from "../../../text";
import {
  changedState,
  formatsFor,
  type ObjectTrace,
  type StackEntry,
  StackReader,
  usesLog2,
} from "../../../trace";
import type { Context } from "../../command";
import { CommandError } from "../../errors";
import type { Output } from "../../output/output";
import { membersText } from "../map/change-view";
import { MemberTable } from "../map/member-table";
import type { TraceSettings } from "./arguments";
import { type Counts, histogramText, isHistogramName, splitHistograms } from "./histogram";

/** What is printed when a trace ends: the maps that are named, or of an object without a buffer all that has changed. */
export class ShownMaps implements Disposable {
  private readonly stacks: StackReader | undefined;
  private readonly stackMaps: readonly string[];
  private readonly views = new Map<string, MapView>();
  private readonly showsChanges: boolean;
  private readonly drawsHistograms: boolean;

  constructor(
    private readonly trace: ObjectTrace,
    private readonly settings: TraceSettings,
    pid: number | undefined,
    private readonly context: Context,
  ) {
    const { instance, buffers, stackNames } = trace;
    const { show, folded } = settings;
    const { out } = context;
    this.showsChanges =
      buffers.length === 0 && show.length === 0 && !folded && !trace.isOnlyIterators;
    if (this.showsChanges && out.isCsv)
      throw new CommandError("--csv needs one table: add 'show MAP_NAME'");
    this.drawsHistograms = !out.json && !out.isCsv && usesLog2(instance.object.spec);
    const stackMaps = instance.object.maps
      .filter(({ type }) => type === "stack_trace")
      .map(({ name }) => name);
    const wantsStacks =
      folded ||
      show.some((name) => stackMaps.includes(name)) ||
      ((show.length > 0 || this.showsChanges) && !stackNames.whyNoIds);
    this.stacks = wantsStacks ? new StackReader(instance, pid) : undefined;
    const referrers = this.stacks?.referrers ?? [];
    if (folded && !referrers.some((name) => show.length === 0 || show.includes(name))) {
      throw new CommandError(
        "'folded' needs a map that counts stacks, with a member named like user_stack_id",
      );
    }
    this.stackMaps = [...stackMaps, ...referrers];
    for (const name of show) this.viewOf(name);
  }

  /** Whether a map that may be printed has a member of this name. */
  hasMember(name: string): boolean {
    const maps = this.showsChanges ? this.trace.instance.object.maps : [];
    for (const it of maps) unlessRefused(() => this.viewOf(it.name));
    return [...this.views.values()].some(({ forms }) => forms.members.has(name));
  }

  get needsSurveys(): boolean {
    return this.stacks !== undefined;
  }

  survey(): void {
    this.stacks?.survey();
  }

  /** Gives whether there was anything to print. */
  async print(): Promise<boolean> {
    const { out } = this.context;
    const { show, folded } = this.settings;
    this.trace.stackNames.isLive = false;
    this.survey();
    const named = show.length === 0 && folded ? (this.stacks?.referrers ?? []) : show;
    const { maps, variables } = this.showsChanges
      ? changedState(this.trace.instance)
      : { maps: named, variables: [] };
    for (const map of maps) {
      const view = this.viewOf(map);
      if (!out.json && !out.isCsv && (view || !folded)) out.text(`${printable(map)}:\n`);
      if (view) await this.printEntries(map, view);
      else this.printStacks(map, this.stacks?.entries(map) ?? []);
    }
    for (const { name, value } of variables)
      out.result({ variable: name, value }, this.valueText(printable(name), name, value));
    return maps.length + variables.length > 0;
  }

  [Symbol.dispose](): void {
    this.stacks?.[Symbol.dispose]();
  }

  /** Undefined for a map of stacks, or of their ids. */
  private viewOf(name: string): MapView | undefined {
    if (this.stackMaps.includes(name) || this.views.has(name)) return this.views.get(name);
    const map = this.trace.instance.map(name);
    requireListable(map);
    const as = formatsFor(new MapView(map).forms.members, Object.fromEntries(this.settings.as));
    const view = new MapView(map, { as, special: this.trace.stackNames.special });
    this.views.set(name, view);
    return view;
  }

  private async printEntries(map: string, view: MapView): Promise<void> {
    const { out, options } = this.context;
    out.guessed(view.guesses);
    const isArray = view.map.traits.keys === "slots";
    const batches = this.showsChanges && isArray ? withoutZeros(view) : view.batches();
    const { value: form, members } = view.forms;
    const hasHistograms = members
      .columns()
      .some(
        ({ path, form }) => form.kind === "list" && isHistogramName(path.split(".").at(-1) ?? ""),
      );
    if (
      this.drawsHistograms &&
      isArray &&
      isHistogramName(map) &&
      form.kind === "leaf" &&
      form.scalar.isNumber
    ) {
      const counts: Counts[number][] = [];
      for await (const { value } of view.entries()) counts.push(value as Counts[number]);
      out.text(this.valueText("", map, counts));
    } else if (out.json || (this.drawsHistograms && hasHistograms)) {
      const summed_cpus = view.forms.hasSums ? view.source.layout.slots : undefined;
      for await (const batch of batches)
        for (let i = 0; i < batch.count; i++) {
          if (isVacant(view.source, batch, i)) continue;
          const { key, value } = view.entry(batch, i);
          if (out.json) out.item({ map, key, value, summed_cpus });
          else
            out.text(
              this.valueText(
                membersText(typeof key === "object" ? key : { key }),
                map,
                value ?? "-",
              ),
            );
        }
    } else {
      const table = new MemberTable(view, {
        ...this.context,
        options: { ...options, human: true },
      });
      for await (const batch of batches) table.print(batch);
      table.finish();
    }
  }

  private valueText(title: string, name: string, value: Value): string {
    const { rest, histograms } = this.drawsHistograms
      ? splitHistograms(name, value)
      : { rest: value, histograms: [] };
    if (histograms.length > 0)
      this.context.out.guessed(
        "the histograms' slots are read as powers of two, since the source takes a log2; -j gives them as they are",
      );
    const heading = title && `${title}:${rest === undefined ? "" : ` ${membersText(rest)}`}\n`;
    return heading + histograms.map(([member, counts]) => histogramText(member, counts)).join("");
  }

  private printStacks(map: string, entries: StackEntry[]): void {
    const { out } = this.context;
    if (entries.length === 0) out.warn(`'${map}' has no stacks`);
    // The most frequent come last, where a terminal shows them.
    entries.sort((a, b) => Number(a.count ?? 0) - Number(b.count ?? 0));
    if (this.settings.folded) {
      printFolded(entries, out);
      return;
    }
    for (const { key, value } of entries) {
      const parts = Object.entries({ ...flattened("key", key), ...flattened("value", value) });
      const plain = parts.filter(([, it]) => !isStack(it));
      const stacks = parts.flatMap(([name, it]) =>
        isStack(it) && it.length > 0
          ? [`  ${printable(name)}:\n`, ...it.map((frame) => `    ${printable(frame)}\n`)]
          : [],
      );
      out.result(
        { map, key, value },
        `${membersText(Object.fromEntries(plain))}\n${stacks.join("")}`,
      );
    }
  }
}

function flattened(name: string, value: Value | undefined): Record<string, Value> {
  return typeof value === "object" && !Array.isArray(value) ? value : { [name]: value ?? "-" };
}

function isStack(value: Value): value is string[] {
  return Array.isArray(value) && value.every((it) => typeof it === "string");
}

/** Stacks that differ only in their addresses become one line. */
function printFolded(entries: readonly StackEntry[], out: Output): void {
  const totals = new Map<string, bigint>();
  for (const { path, count = 1 } of entries) {
    const stack = path.map((frame) => printable(frame).replaceAll(";", ":")).join(";");
    totals.set(stack, (totals.get(stack) ?? 0n) + BigInt(count));
  }
  for (const [stack, count] of totals) out.result({ stack, count }, `${stack} ${count}\n`);
}

function withoutZeros(view: MapView): AsyncIterable<EntryBatch> {
  return selectEntries(view.batches(), (batch, i) => batch.value(i).some(Boolean));
}
