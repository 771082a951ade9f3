import { mapSelector } from "../../arguments/map";
import { pinArguments } from "../../arguments/pin";
import { command } from "../../command";
import { pinHandle } from "../../pinning";

export default command({
  summary: "Pin a map in bpffs",
  args: pinArguments(mapSelector("read")),
  async run({ object, path }, context) {
    using map = object.openOne();
    await pinHandle(map, path, context);
  },
});
