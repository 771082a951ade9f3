import type { Value } from "../../../btf";
import { requireListable } from "../../../map";
import type { Instance } from "../../../object";
import { MapView } from "../../../query";
import { printable } from "../../../text";
import { formatsFor, type StackEntry, StackReader } from "../../../trace";
import type { Context } from "../../command";
import { CommandError } from "../../errors";
import type { Output } from "../../output/output";
import { membersText } from "../map/change-view";
import { MemberTable } from "../map/member-table";
import type { TraceSettings } from "./arguments";

/** The maps that are printed when a trace ends. */
export class ShownMaps implements Disposable {
  private readonly stacks: StackReader | undefined;
  private readonly stackMaps: readonly string[];
  private readonly views = new Map<string, MapView>();

  constructor(
    instance: Instance,
    private readonly settings: TraceSettings,
    pid: number | undefined,
    private readonly context: Context,
  ) {
    const { show, folded, as } = settings;
    const stackMaps = instance.object.maps
      .filter(({ type }) => type === "stack_trace")
      .map(({ name }) => name);
    const wantsStacks =
      folded ||
      show.some((name) => stackMaps.includes(name)) ||
      (show.length > 0 && stackMaps.length === 1);
    this.stacks = wantsStacks ? new StackReader(instance, pid) : undefined;
    const referrers = this.stacks?.referrers ?? [];
    if (folded && !referrers.some((name) => show.length === 0 || show.includes(name))) {
      throw new CommandError(
        "'folded' needs a map that counts stacks, with a member named like user_stack_id",
      );
    }
    this.stackMaps = [...stackMaps, ...referrers];
    for (const name of show.filter((it) => !this.stackMaps.includes(it))) {
      const map = instance.map(name);
      requireListable(map);
      this.views.set(
        name,
        new MapView(map, {
          as: formatsFor(new MapView(map).forms.members, Object.fromEntries(as)),
        }),
      );
    }
  }

  /** Whether one of the maps has a member of this name. */
  hasMember(name: string): boolean {
    return [...this.views.values()].some(({ forms }) => forms.members.has(name));
  }

  get needsSurveys(): boolean {
    return this.stacks !== undefined;
  }

  survey(): void {
    this.stacks?.survey();
  }

  async print(): Promise<void> {
    const { out } = this.context;
    const { show, folded } = this.settings;
    this.survey();
    for (const map of show.length === 0 && folded ? (this.stacks?.referrers ?? []) : show) {
      const view = this.views.get(map);
      if (!out.json && !out.isCsv && (view || !folded)) out.text(`${printable(map)}:\n`);
      if (view) await this.printEntries(map, view);
      else this.printStacks(map, this.stacks?.entries(map) ?? []);
    }
  }

  [Symbol.dispose](): void {
    this.stacks?.[Symbol.dispose]();
  }

  private async printEntries(map: string, view: MapView): Promise<void> {
    const { out, options } = this.context;
    if (out.json) {
      const summed_cpus = view.forms.hasSums ? view.source.layout.slots : undefined;
      for await (const { key, value } of view.entries()) out.item({ map, key, value, summed_cpus });
      return;
    }
    const table = new MemberTable(view, { ...this.context, options: { ...options, human: true } });
    for await (const batch of view.batches()) table.print(batch);
    table.finish();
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
