import { BpfMap } from "../../../map/map";
import { raiseMemlockLimit } from "../../../sys/process";
import { command } from "../../command";
import { attempt } from "../../errors";
import { needing, word } from "../../grammar/combinators";
import { pinHandle } from "../shared/pinning";
import { mapDefinition } from "./create-arguments";

export default command({
  summary: "Create a map, and pin it",
  description: "The map has no BTF types, so its keys and values are given and shown as bytes.",
  args: { path: needing(7, word("FILE", "A free path in bpffs.")), definition: mapDefinition },
  async run({ path, definition: { attributes, innerMap, warnings } }, context) {
    for (const warning of warnings) context.out.note(`Warning: ${warning}`);
    using inner = innerMap?.openOne();
    raiseMemlockLimit();
    using map = attempt("map create failed", () =>
      BpfMap.create({ ...attributes, inner_map_fd: inner?.fd.number }),
    );
    await pinHandle(map, path, context);
  },
});
