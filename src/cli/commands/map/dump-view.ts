import { boundDevice } from "../../../host";
import {
  BpfMap,
  type EntryBatch,
  type MapInfo,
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

/** The entries of one map or file that are to be printed. */
interface Dump {
  readonly source: BpfMap | SavedMap;
  /** Undefined unless the words or options call for one. */
  readonly view: MapView | undefined;
  readonly batches: AsyncIterable<EntryBatch> | Iterable<EntryBatch>;
}

/** The work of `map dump`. A name may match several maps; each then gets a header. */
export async function dumpMaps(
  sources: readonly (BpfMap | SavedMap)[],
  settings: ViewSettings,
  query: EntryQuery,
  context: Context,
): Promise<void> {
  const isSearch = query.where !== undefined || query.sort !== undefined;
  if (!isSearch) warnOfIdleSettings(settings, context);
  const needsView =
    isSearch || query.limit !== undefined || settings.types !== undefined || printsMembers(context);
  // Where bpftool shows an empty map and only its exit status tells otherwise, this says why.
  const wording = { attempted: "can't dump the map", status: errnoIfAny };
  for (const source of sources)
    if (source instanceof BpfMap) reword(wording, () => requireListable(source));
  const dumps = sources.map((source): Dump => {
    if (source instanceof BpfMap && !needsView)
      return { source, view: undefined, batches: readBatchesAhead(source) };
    const view = openView(source, settings, context);
    return { source, view, batches: view.batches(query) };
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

/** The map that a dump must name, since it is one of several. */
function labelled(dumps: Dump[], { source }: Dump): MapInfo | undefined {
  return dumps.length > 1 && source instanceof BpfMap ? source.info() : undefined;
}

async function dumpAsLines(dumps: Dump[], json: JsonWriter, context: Context): Promise<void> {
  for (const dump of dumps) {
    const label = { map_id: labelled(dumps, dump)?.id };
    await printEntries(dump, { ...styleOf(dump.source, dump.view, context), json, label }, context);
  }
}

async function dumpAsArrays(dumps: Dump[], json: JsonWriter, context: Context): Promise<void> {
  if (dumps.length > 1) json.beginArray();
  for (const dump of dumps) {
    const style = styleOf(dump.source, dump.view, context);
    const info = labelled(dumps, dump);
    if (info) {
      json.beginObject();
      json.members(mapHeader(info));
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
    const info = labelled(dumps, dump);
    if (info && !out.isCsv)
      out.text(
        `${dump === dumps[0] ? "" : "\n"}${mapHeaderLine(mapHeader(info), boundDevice(info))}`,
      );
    if (view && printsMembers(context)) {
      const table = new MemberTable(view, context, out.isCsv ? info?.id : undefined);
      for await (const batch of batches) table.print(batch);
      table.finish();
    } else if (out.format === "table") {
      const table = new EntryTable(source, styleOf(source, view, context).types);
      for await (const batch of batches) table.add(batch);
      table.print(out);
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
