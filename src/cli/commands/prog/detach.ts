import { detachFlowDissector } from "../../../attach/flow-dissector";
import { detachFromSockmap } from "../../../attach/sockmap";
import { ATTACH_FAILURE_STATUS, attachArguments } from "../../arguments/sockmap";
import { command } from "../../grammar/command";
import { refusable } from "../../refusals";

export default command({
  summary: "Detach a program from a sockmap, or the flow dissector",
  args: attachArguments,
  run({ program, target }, { out }) {
    using handle = program.openOne();
    using map = target.map?.openOne();
    refusable(
      "failed prog detach from map",
      () => (map ? detachFromSockmap(handle, map, target.type) : detachFlowDissector(handle)),
      ATTACH_FAILURE_STATUS,
    );
    out.done();
  },
});
