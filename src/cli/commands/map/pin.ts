import { command } from "../../command";
import { pinArguments, pinHandle } from "../shared/pinning";
import { mapSelector } from "./selector";

export default command({
  summary: "Pin a map in bpffs",
  example: "map pin name counts /sys/fs/bpf/counts",
  args: pinArguments(mapSelector("read", "refuse")),
  async run({ object, path }, context) {
    using map = object.openOne();
    await pinHandle(map, path, context);
  },
});
