import { type BpfMap, EntryBatch, type MapTypes, mapTypes } from "../../../map";
import { strerror } from "../../../sys";
import {
  type ByteWriter,
  collectText,
  compileTemplate,
  Fragment,
  fieldText,
  hexLines,
  type JsonRecord,
  JsonWriter,
  type Piece,
  type RunWriter,
  type Template,
} from "../../../text";
import { BPF_MAP_TYPE_REUSEPORT_SOCKARRAY, ENOENT, ENOSPC } from "../../../uapi";
import type { Context } from "../../command";
import type { Output } from "../../output/output";
import type { Column } from "../../output/view";
import { reword } from "../../reword";
import { EntryTemplates, KEY, VALUE } from "./entry-templates";

const NEWLINE = new Fragment("\n");
const COMMA = new Fragment(",");
/** Fewer would not repay the compiling. */
const ENTRIES_WORTH_COMPILING = 2000;

/** bpftool's plain bytes, without a final newline. */
export function hexText(bytes: Uint8Array): string {
  return fieldText(hexLines(bytes.length), bytes);
}

export function typesOf(map: BpfMap, { host }: Context): MapTypes | undefined {
  return reword({ message: "failed to get btf" }, () => mapTypes(map, host));
}

export interface EntryStyle {
  readonly types: MapTypes | undefined;
  /** Where entries go as JSON values: `out.json`, or the writer of the plain decoded form. */
  readonly json: JsonWriter | undefined;
  /** Members that start each entry under `-j`. */
  readonly label?: JsonRecord;
}

/** Prints the entries of one map, from the place in the output where it is made. */
export class EntryPrinter {
  private readonly templates: EntryTemplates;
  private readonly entry: Template;
  private readonly failures = new Map<number, Template>();
  private readonly stdout: ByteWriter;
  /** Undefined if entries are not JSON values. */
  private readonly json: JsonWriter | undefined;
  private readonly oneALine: boolean;
  private started = false;
  private entriesSeen = 0;
  private writeRun: RunWriter | undefined;

  constructor(
    private readonly map: BpfMap,
    out: Output,
    private readonly style: EntryStyle,
  ) {
    const { types, json, label = {} } = style;
    this.templates = new EntryTemplates(map, types);
    const asJson = out.json
      ? this.templates.json(out.json, label)
      : json && this.templates.decoded(json);
    this.entry = asJson ?? this.templates.bytes();
    this.json = asJson && json;
    this.stdout = out.stdout;
    this.oneALine = this.json?.depth === 0 && out.format !== "json";
  }

  /** Gives the number of entries that had a value. */
  print(batch: EntryBatch): number {
    const { count } = batch;
    const wasFew = this.entriesSeen < ENTRIES_WORTH_COMPILING;
    this.entriesSeen += count;
    if (wasFew && this.entriesSeen >= ENTRIES_WORTH_COMPILING) this.writeRun = this.compile();
    if (!this.writeRun || count === 0 || !batch.hasAllValues()) return this.printEach(batch, count);
    // Only the plain path knows whether an entry is the first of its array.
    this.printEach(batch, 1);
    this.writeRun(this.stdout, batch.keys(1), batch.values(1), count - 1);
    return count;
  }

  private compile(): RunWriter | undefined {
    const entry = this.entry.pieces?.(KEY, VALUE);
    if (!entry) return undefined;
    const { oneALine, json, map } = this;
    function* pieces(entry: Iterable<Piece>): Generator<Piece> {
      if (!oneALine && json) yield COMMA.piece;
      yield* entry;
      if (oneALine) yield NEWLINE.piece;
    }
    return compileTemplate(pieces(entry), map.layout.keySize, map.layout.valueLength);
  }

  private printEach(batch: EntryBatch, count: number): number {
    const { errors, view } = batch;
    let found = 0;
    for (let i = 0; i < count; i++) {
      const errno = errors[i] as number;
      if (errno === 0) found++;
      else if (isVacant(this.map, errno)) continue;
      const template = errno === 0 ? this.entry : this.failure(errno);
      if (!this.oneALine && this.json) this.separate(this.json);
      template(this.stdout, view, batch.keyOffset(i), batch.valueOffset(i));
      if (this.oneALine) NEWLINE.write(this.stdout);
    }
    return found;
  }

  private separate(json: JsonWriter): void {
    if (this.started) COMMA.write(this.stdout);
    else json.raw("");
    this.started = true;
  }

  private failure(errno: number): Template {
    let template = this.failures.get(errno);
    if (!template) {
      template = this.json
        ? this.templates.jsonFailure(this.json, this.style.label ?? {}, strerror(errno))
        : this.templates.failure(failureText(this.map, errno));
      this.failures.set(errno, template);
    }
    return template;
  }
}

/** An empty slot of an array of maps or programs, which bpftool passes over. */
function isVacant({ traits }: BpfMap, errno: number): boolean {
  return errno === ENOENT && (traits.values === "maps" || traits.values === "programs");
}

function failureText(map: BpfMap, errno: number): string {
  if (errno === ENOENT) return "<no entry>";
  const isNarrow = errno === ENOSPC && map.info().type === BPF_MAP_TYPE_REUSEPORT_SOCKARRAY;
  return isNarrow ? "<cannot read>" : strerror(errno);
}

type Row = { readonly key: string; readonly cpu: number; readonly value: string };

/** A row for each entry, or for each CPU's value. Columns need every row, so this does not stream. */
export function printEntryTable(
  map: BpfMap,
  batches: Iterable<EntryBatch>,
  context: Context,
): void {
  const cells = new EntryTemplates(map, typesOf(map, context)).cells();
  const { slots, slotSize } = map.layout;
  const rows: Row[] = [];
  for (const batch of batches) {
    const cell = (template: Template, at: number): string =>
      collectText((out) => template(out, batch.view, at)).replaceAll("\n", "  ");
    for (const [i, errno] of batch.errors.subarray(0, batch.count).entries()) {
      if (isVacant(map, errno)) continue;
      const key = cell(cells.key, batch.keyOffset(i));
      for (let cpu = 0; cpu < slots; cpu++) {
        const at = batch.valueOffset(i) + cpu * slotSize;
        rows.push({ key, cpu, value: errno ? failureText(map, errno) : cell(cells.value, at) });
      }
    }
  }
  const columns: Column<Row>[] = [
    { title: "KEY", cell: (it) => it.key },
    ...(map.traits.perCpu ? [{ title: "CPU", cell: (it: Row) => it.cpu }] : []),
    { title: "VALUE", cell: (it) => it.value },
  ];
  context.out.table(columns, rows);
}

/** The answer of `lookup`, `peek` and `pop`. */
export function printEntry(map: BpfMap, key: Uint8Array, value: Buffer, context: Context): void {
  const { out } = context;
  const batch = EntryBatch.of(map.layout, key, value);
  if (out.format === "table") {
    printEntryTable(map, [batch], context);
    return;
  }
  const json = out.json ?? new JsonWriter(out.stdout, true);
  new EntryPrinter(map, out, { types: typesOf(map, context), json }).print(batch);
}
