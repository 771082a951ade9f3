import { describeStructOps } from "../../../link";
import { command } from "../../command";
import { CommandError } from "../../errors";
import { optional } from "../../grammar/combinators";
import { chosenIds } from "../shared/snapshot";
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
  fromSnapshot({ selection = {} }, { out }, snapshot) {
    snapshot.requireListing("struct_ops show");
    const [by, value] =
      selection.id === undefined ? ["name", selection.name] : ["id", selection.id];
    const ids = value === undefined ? undefined : chosenIds(snapshot, "map", { by, value });
    const records = snapshot.listings.structOps.filter(({ id }) => ids?.includes(id) ?? true);
    if (ids && records.length === 0) throw new CommandError(`no struct_ops found for ${value}`);
    out.list(structOpsView, records);
  },
});
