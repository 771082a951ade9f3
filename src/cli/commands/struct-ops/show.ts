import { describeStructOps } from "../../../link";
import { command } from "../../command";
import { optional } from "../../grammar/combinators";
import { mapStructOps, requireMatch, structOpsSelector } from "./selector";
import { structOpsView } from "./view";

export default command({
  summary: "List struct_ops maps, each with the kernel struct that it implements",
  example: "struct_ops show",
  args: { selection: optional(structOpsSelector) },
  run({ selection = {} }, { host, out }) {
    const records = mapStructOps(selection, (map) => describeStructOps(map, host));
    out.list(structOpsView, records);
    requireMatch(selection, records.length, out.format === "json");
  },
});
