import { type BoundDevice, boundDevice } from "../../../host";
import {
  BpfMap,
  type EntryBatch,
  type MapHeader,
  mapHeader,
  readBatchesAhead,
  requireListable,
  type SavedMap,
} from "../../../map";
import type { EntryQuery, MapView } from "../../../query";
import { JsonWriter } from "../../../text";
import { BPF_MAP_TYPE_REUSEPORT_SOCKARRAY } from "../../../uapi";
import type { Context } from "../../command";
import { Progress } from "../../output/progress";
import { errnoIfAny, reword } from "../../reword";
import { EntryTable } from "./entry-table";
import { EntryPrinter, type EntryStyle, styleOf } from "./entry-view";
import { MemberTable } from "./member-table";
import { mapHeaderLine } from "./view";
import { openView, printsMembers, type ViewSettings, warnOfIdleSettings } from "./view-arguments";

type Heading = MapHeader & { readonly dev?: BoundDevice | undefined };

/** The entries of one map or file that are to be printed. */
interface Dump {
  readonly source: BpfMap | SavedMap;
  /** Only for one of several maps, which a dump must name. */
  readonly heading: Heading | undefined;
  /** Undefined unless the words or options call for one. */
  readonly view: MapView | undefined;
  readonly batches: AsyncIterable<EntryBatch> | Iterable<EntryBatch>;
}

/**
 * The work of `map dump`. A name may match several maps; each then gets a header,
 * which for the maps of a snapshot is in `recorded`.
 */
export async function dumpMaps(
  sources: readonly (BpfMap | SavedMap)[],
  settings: ViewSettings,
  query: EntryQuery,
  context: Context,
  recorded: readonly Heading[] = [],
): Promise<void> {
  const isSearch = query.where !== undefined || query.sort !== undefined;
  if (!isSearch) warnOfIdleSettings(settings, context);
  const needsView =
    isSearch || query.limit !== undefined || settings.types !== undefined || printsMembers(context);
  // Where bpftool shows an empty map and only its exit status tells otherwise, this says why.
  const wording = { attempted: "can't dump the map", status: errnoIfAny };
  for (const source of sources)
    if (source instanceof BpfMap) reword(wording, () => requireListable(source));
  const dumps = sources.map((source, index): Dump => {
    const heading = sources.length > 1 ? (recorded[index] ?? headingOf(source)) : undefined;
    if (source instanceof BpfMap && !needsView)
      return { source, heading, view: undefined, batches: readBatchesAhead(source) };
    const view = openView(source, settings, context);
    return { source, heading, view, batches: view.batches(query) };
  });
  await reword(wording, () => printDumps(dumps, context));
}

async function printDumps(dumps: Dump[], context: Context): Promise<void> {
  const { out, options } = context;
  const hasTypes = ({ source, view }: Dump): boolean =>
    view?.types !== undefined || (source instanceof BpfMap && source.info().btf_id !== 0);
  if (out.format === "ndjson" && out.json?.depth === 0) {
    await dumpAsLines(dumps, out.json, context);
  } else if (out.json) {
    await dumpAsArrays(dumps, out.json, context);
  } else if (out.format === "plain" && !options.human && dumps.every(hasTypes)) {
    // Even without -j, bpftool prints maps that have types as indented JSON.
    await dumpAsArrays(dumps, new JsonWriter(out.stdout, true), context);
    out.text("\n");
  } else {
    await dumpAsText(dumps, context);
  }
}

function headingOf(source: BpfMap | SavedMap): Heading | undefined {
  if (!(source instanceof BpfMap)) return undefined;
  return { ...mapHeader(source.info()), dev: boundDevice(source.info()) };
}

async function dumpAsLines(dumps: Dump[], json: JsonWriter, context: Context): Promise<void> {
  for (const dump of dumps) {
    const label = { map_id: dump.heading?.id };
    await printEntries(dump, { ...styleOf(dump.source, dump.view, context), json, label }, context);
  }
}

async function dumpAsArrays(dumps: Dump[], json: JsonWriter, context: Context): Promise<void> {
  if (dumps.length > 1) json.beginArray();
  for (const dump of dumps) {
    const style = styleOf(dump.source, dump.view, context);
    const info = dump.heading;
    if (info) {
      json.beginObject();
      json.members({ id: info.id, type: info.type, name: info.name, flags: info.flags });
      json.name("elements");
    }
    json.beginArray();
    await printEntries(dump, { ...style, json }, context);
    json.end();
    if (info) json.end();
  }
  if (dumps.length > 1) json.end();
}

async function dumpAsText(dumps: Dump[], context: Context): Promise<void> {
  const { out } = context;
  for (const dump of dumps) {
    const { source, view, batches } = dump;
    const info = dump.heading;
    if (info && !out.isCsv)
      out.text(`${dump === dumps[0] ? "" : "\n"}${mapHeaderLine(info, info.dev)}`);
    if (view && printsMembers(context)) {
      const table = new MemberTable(view, context, out.isCsv ? info?.id : undefined);
      for await (const batch of batches) table.print(batch);
      table.finish();
    } else if (out.format === "table") {
      const table = new EntryTable(source, styleOf(source, view, context).types, out);
      for await (const batch of batches) table.print(batch);
      table.finish();
    } else {
      const found = await printEntries(dump, { types: undefined, json: undefined }, context);
      out.text(`Found ${found} element${found === 1 ? "" : "s"}\n`);
    }
  }
}

async function printEntries(
  { source, batches }: Dump,
  style: EntryStyle,
  { out }: Context,
): Promise<number> {
  const { type, value_size } = source.info();
  if (type === BPF_MAP_TYPE_REUSEPORT_SOCKARRAY && value_size !== 8) {
    out.note("Warning: cannot read values from reuseport_sockarray map with value_size != 8");
  }
  const printer = new EntryPrinter(source, out, style);
  using progress = new Progress(out, "Entries printed", { prints: true });
  let found = 0;
  for await (const batch of batches) {
    found += printer.print(batch);
    progress.report(found);
  }
  return found;
}
