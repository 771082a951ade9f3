import { attachFlowDissector } from "../../../attach/flow-dissector";
import { attachToSockmap } from "../../../attach/sockmap";
import { ATTACH_FAILURE_STATUS, attachArguments } from "../../arguments/sockmap";
import { command } from "../../grammar/command";
import { refusable } from "../../refusals";

export default command({
  summary: "Attach a program to a sockmap, or as the flow dissector",
  description: `A sockmap's programs apply to the sockets that are added afterwards. A flow dissector
applies to the network namespace that the command runs in.`,
  args: attachArguments,
  run({ program, target }, { out }) {
    using handle = program.openOne();
    using map = target.map?.openOne();
    refusable(
      "failed prog attach to map",
      () => (map ? attachToSockmap(handle, map, target.type) : attachFlowDissector(handle)),
      ATTACH_FAILURE_STATUS,
    );
    out.done();
  },
});
