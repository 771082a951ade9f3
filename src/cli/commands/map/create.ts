import { BpfMap } from "../../../map";
import { command } from "../../command";
import { needing, word } from "../../grammar/combinators";
import { reword } from "../../reword";
import { pinHandle } from "../shared/pinning";
import { mapDefinition } from "./create-arguments";

export default command({
  summary: "Create a map, and pin it",
  description: "The map has no BTF types, so its keys and values are given and shown as bytes.",
  example: "map create /sys/fs/bpf/counts type hash key 4 value 8 entries 1024 name counts",
  args: { path: needing(7, word("FILE", "A free path in bpffs.")), definition: mapDefinition },
  async run({ path, definition: { options, innerMap, warnings } }, context) {
    for (const warning of warnings) context.out.note(`Warning: ${warning}`);
    using inner = innerMap?.openOne();

    using map = reword("map create failed", () => BpfMap.create({ ...options, innerMap: inner }));
    await pinHandle(map, path, context);
  },
});
