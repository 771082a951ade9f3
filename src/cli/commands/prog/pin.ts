import { pinArguments } from "../../arguments/pin";
import { programSelector } from "../../arguments/program";
import { command } from "../../command";
import { pinHandle } from "../../pinning";

export default command({
  summary: "Pin a program in bpffs",
  args: pinArguments(programSelector),
  async run({ object, path }, context) {
    using program = object.openOne();
    await pinHandle(program, path, context);
  },
});
