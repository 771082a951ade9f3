import { detachFlowDissector } from "../../../link/net/flow-dissector";
import { detachFromReuseportGroup } from "../../../link/socket/reuseport";
import { detachFromSockmap } from "../../../link/socket/sockmap";
import { command } from "../../command";
import { refusable } from "../shared/refusals";
import { ATTACH_FAILURE_STATUS, attachArguments } from "./attach-arguments";

export default command({
  summary: "Detach a program from a sockmap, the flow dissector or a reuseport group",
  description: "From a reuseport group, the kernel detaches its program whichever one is named.",
  args: attachArguments,
  run({ program, target }, { out }) {
    using handle = program.openOne();
    const detach = (): void => {
      if (target.kind === "flow dissector") detachFlowDissector(handle);
      else if (target.kind === "reuseport") detachFromReuseportGroup(target.socket);
      else {
        using map = target.map.openOne();
        detachFromSockmap(handle, map, target.type);
      }
    };
    const place = target.kind === "reuseport" ? "socket" : "map";
    refusable(`failed prog detach from ${place}`, detach, ATTACH_FAILURE_STATUS);
    out.done();
  },
});
