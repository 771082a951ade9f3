import { command } from "../../command";
import { pinArguments, pinHandle } from "../shared/pinning";
import { programSelector } from "./selector";

export default command({
  summary: "Pin a program in bpffs",
  example: "prog pin name filter /sys/fs/bpf/filter",
  args: pinArguments(programSelector),
  async run({ object, path }, context) {
    using program = object.openOne();
    await pinHandle(program, path, context);
  },
});
