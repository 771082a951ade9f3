import { mapStructOps, requireMatch, structOpsSelector } from "../../arguments/struct-ops";
import { command } from "../../command";
import { optional } from "../../grammar/combinators";
import { structOpsRecord, structOpsView } from "../../views/struct-ops";

export default command({
  summary: "List struct_ops maps, each with the kernel struct that it implements",
  args: { selection: optional(structOpsSelector) },
  run({ selection = {} }, { host, out }) {
    const records = mapStructOps(selection, (map) => structOpsRecord(map, host));
    out.list(structOpsView, records);
    requireMatch(selection, records.length, out.format === "json");
  },
});
