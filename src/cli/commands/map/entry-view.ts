import {
  type BpfMap,
  type EntryBatch,
  type EntryForms,
  isVacant,
  type MapContents,
  type MapTypes,
  mapTypes,
  SavedMap,
} from "../../../map";
import type { MapView } from "../../../query";
import { strerror } from "../../../sys";
import {
  type ByteWriter,
  compileTemplate,
  Fragment,
  fieldText,
  hexLines,
  type JsonRecord,
  type JsonWriter,
  type Piece,
  type RunWriter,
  type Template,
} from "../../../text";
import { BPF_MAP_TYPE_REUSEPORT_SOCKARRAY, ENOENT, ENOSPC } from "../../../uapi";
import type { Context } from "../../command";
import type { Output } from "../../output/output";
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

/** The types to print entries by, and under `--human` their readable forms. */
export function styleOf(
  source: BpfMap | SavedMap,
  view: MapView | undefined,
  { host, options }: Context,
): Pick<EntryStyle, "types" | "forms"> {
  if (view) return { types: view.types, forms: options.human ? view.forms : undefined };
  if (source instanceof SavedMap) return { types: source.types };
  return { types: reword({ message: "failed to get btf" }, () => mapTypes(source, host)) };
}

export interface EntryStyle {
  readonly types: MapTypes | undefined;
  /** With these, JSON has readable values and no bytes. */
  readonly forms?: EntryForms | undefined;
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
    private readonly map: MapContents,
    out: Output,
    private readonly style: EntryStyle,
  ) {
    const { types, forms, json, label = {} } = style;
    this.templates = new EntryTemplates(map, types, forms);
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
      else if (isPassedOver(this.map, errno) || (this.style.forms && isVacant(this.map, batch, i)))
        continue;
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
export function isPassedOver({ traits }: MapContents, errno: number): boolean {
  return errno === ENOENT && (traits.values === "maps" || traits.values === "programs");
}

export function failureText(map: MapContents, errno: number): string {
  if (errno === ENOENT) return "<no entry>";
  const isNarrow = errno === ENOSPC && map.info().type === BPF_MAP_TYPE_REUSEPORT_SOCKARRAY;
  return isNarrow ? "<cannot read>" : strerror(errno);
}
