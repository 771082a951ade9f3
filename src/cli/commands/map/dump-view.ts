import { boundDevice } from "../../../host";
import { BpfMap, mapHeader, readBatches, readBatchesAhead, requireListable } from "../../../map";
import { Resources } from "../../../sys";
import { JsonWriter } from "../../../text";
import { BPF_MAP_TYPE_REUSEPORT_SOCKARRAY } from "../../../uapi";
import type { Context } from "../../command";
import { Progress } from "../../output/progress";
import { errnoIfAny, reword } from "../../reword";
import type { Selector } from "../shared/selector";
import { EntryPrinter, type EntryStyle, printEntryTable, typesOf } from "./entry-view";
import { mapHeaderLine } from "./view";

/** The work of `map dump`. A name may match several maps; each then gets a header. */
export async function dumpMaps(selector: Selector<BpfMap>, context: Context): Promise<void> {
  using resources = new Resources();
  const maps = selector.readEach((map) => resources.add(new BpfMap(map.fd.duplicate())));
  // Where bpftool shows an empty map and only its exit status tells otherwise, this says why.
  await reword({ attempted: "can't dump the map", status: errnoIfAny }, () =>
    printMaps(maps, context),
  );
}

async function printMaps(maps: BpfMap[], context: Context): Promise<void> {
  const { out } = context;
  for (const map of maps) requireListable(map);
  if (out.format === "ndjson" && out.json?.depth === 0) {
    await dumpAsLines(maps, out.json, context);
  } else if (out.json) {
    await dumpAsArrays(maps, out.json, context);
  } else if (out.format === "plain" && maps.every((map) => map.info().btf_id !== 0)) {
    // Even without -j, bpftool prints maps that have types as indented JSON.
    await dumpAsArrays(maps, new JsonWriter(out.stdout, true), context);
    out.text("\n");
  } else {
    await dumpAsText(maps, context);
  }
}

async function dumpAsLines(maps: BpfMap[], json: JsonWriter, context: Context): Promise<void> {
  for (const map of maps) {
    const label = maps.length > 1 ? { map_id: map.info().id } : {};
    await printEntries(map, { types: typesOf(map, context), json, label }, context);
  }
}

async function dumpAsArrays(maps: BpfMap[], json: JsonWriter, context: Context): Promise<void> {
  const several = maps.length > 1;
  if (several) json.beginArray();
  for (const map of maps) {
    const types = typesOf(map, context);
    if (several) {
      json.beginObject();
      json.members(mapHeader(map.info()));
      json.name("elements");
    }
    json.beginArray();
    await printEntries(map, { types, json }, context);
    json.end();
    if (several) json.end();
  }
  if (several) json.end();
}

async function dumpAsText(maps: BpfMap[], context: Context): Promise<void> {
  const { out } = context;
  for (const map of maps) {
    if (map !== maps[0]) out.text("\n");
    if (maps.length > 1) out.text(mapHeaderLine(mapHeader(map.info()), boundDevice(map.info())));
    if (out.format === "table") {
      printEntryTable(map, readBatches(map), context);
    } else {
      const found = await printEntries(map, { types: undefined, json: undefined }, context);
      out.text(`Found ${found} element${found === 1 ? "" : "s"}\n`);
    }
  }
}

async function printEntries(map: BpfMap, style: EntryStyle, { out }: Context): Promise<number> {
  const { type, value_size } = map.info();
  if (type === BPF_MAP_TYPE_REUSEPORT_SOCKARRAY && value_size !== 8) {
    out.note("Warning: cannot read values from reuseport_sockarray map with value_size != 8");
  }
  const printer = new EntryPrinter(map, out, style);
  using progress = new Progress(out, "Entries printed", { prints: true });
  let found = 0;
  for await (const batch of readBatchesAhead(map)) {
    found += printer.print(batch);
    progress.report(found);
  }
  return found;
}
