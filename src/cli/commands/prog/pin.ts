import { command } from "../../command";
import { pinArguments, pinHandle } from "../shared/pinning";
import { programSelector } from "./selector";

export default command({
  summary: "Pin a program in bpffs",
  args: pinArguments(programSelector),
  async run({ object, path }, context) {
    using program = object.openOne();
    await pinHandle(program, path, context);
  },
});
