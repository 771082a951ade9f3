import { systemCause, TsbpfError } from "../../errors";
import type { BpfMap } from "../../handles/map";
import { readBatches, requireListable } from "../../handles/map-reader";
import { boundDevice } from "../../host/devices";
import { JsonWriter } from "../../text/json-writer";
import { BPF_MAP_TYPE_REUSEPORT_SOCKARRAY } from "../../uapi/bpf";
import type { Selector } from "../arguments/selector";
import type { Context } from "../context";
import { CommandError, errnoStatus } from "../errors";
import { Progress } from "../output/progress";
import { EntryPrinter, type EntryStyle, printEntryTable, typesOf } from "./entries";
import { mapHeader, mapHeaderLine } from "./map";

/** The work of `map dump`. A name may match several maps; each then gets a header. */
export function dumpMaps(maps: Selector<BpfMap>, context: Context): void {
  const { out } = context;
  const typed = maps.readEach((map) => {
    listing(() => requireListable(map));
    return map.info().btf_id !== 0;
  });
  const several = typed.length > 1;
  // Without -j, bpftool prints indented JSON if every map has types, and otherwise only bytes.
  const decodes = out.format === "plain" && typed.every(Boolean);
  const json = decodes ? new JsonWriter(out.stdout, true) : out.json;
  const asLines = out.format === "ndjson" && json?.depth === 0;

  if (several && !asLines) json?.beginArray();
  let dumped = 0;
  maps.readEach((map) => {
    const info = map.info();
    if (!json) {
      if (dumped++ > 0) out.text("\n");
      if (several) out.text(mapHeaderLine(mapHeader(info), boundDevice(info)));
      dumpAsText(map, context);
      return;
    }
    const types = typesOf(map, context);
    if (asLines) {
      printEntries(map, { types, json, label: several ? { map_id: info.id } : {} }, context);
      return;
    }
    const elements = (): void => {
      json.beginArray();
      printEntries(map, { types, json }, context);
      json.end();
    };
    json.value(several ? { ...mapHeader(info), elements } : elements);
  });
  if (several && !asLines) json?.end();
  if (decodes) out.text("\n");
}

function dumpAsText(map: BpfMap, context: Context): void {
  if (context.out.format === "table") {
    listing(() => printEntryTable(map, readBatches(map), context));
    return;
  }
  const found = printEntries(map, { types: undefined, json: undefined }, context);
  context.out.text(`Found ${found} element${found === 1 ? "" : "s"}\n`);
}

function printEntries(map: BpfMap, style: EntryStyle, { out }: Context): number {
  const { type, value_size } = map.info();
  if (type === BPF_MAP_TYPE_REUSEPORT_SOCKARRAY && value_size !== 8) {
    out.note("Warning: cannot read values from reuseport_sockarray map with value_size != 8");
  }
  const printer = new EntryPrinter(map, out, style);
  using progress = new Progress(out, "Entries printed", { prints: true });
  let found = 0;
  listing(() => {
    for (const batch of readBatches(map)) {
      found += printer.print(batch);
      progress.report(found);
    }
  });
  return found;
}

/** Where bpftool shows an empty map and only its exit status tells otherwise, this says why. */
function listing(action: () => void): void {
  try {
    action();
  } catch (error) {
    if (!(error instanceof TsbpfError) || error instanceof CommandError) throw error;
    const cause = systemCause(error);
    throw new CommandError(
      `can't dump the map: ${error === cause ? cause.reason : error.message}`,
      {
        status: cause && errnoStatus(cause.errno),
        cause: error,
      },
    );
  }
}
