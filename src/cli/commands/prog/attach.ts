import { attachFlowDissector } from "../../../link/net/flow-dissector";
import { attachToReuseportGroup } from "../../../link/socket/reuseport";
import { attachToSockmap } from "../../../link/socket/sockmap";
import { command } from "../../command";
import { refusable } from "../shared/refusals";
import { ATTACH_FAILURE_STATUS, attachArguments } from "./attach-arguments";

export default command({
  summary: "Attach a program to a sockmap, the flow dissector or a reuseport group",
  description: `A sockmap's programs apply to the sockets that are added afterwards. A flow dissector
applies to the network namespace that the command runs in.`,
  args: attachArguments,
  run({ program, target }, { out }) {
    using handle = program.openOne();
    const attach = (): void => {
      if (target.kind === "flow dissector") attachFlowDissector(handle);
      else if (target.kind === "reuseport") attachToReuseportGroup(handle, target.socket);
      else {
        using map = target.map.openOne();
        attachToSockmap(handle, map, target.type);
      }
    };
    const place = target.kind === "reuseport" ? "socket" : "map";
    refusable(`failed prog attach to ${place}`, attach, ATTACH_FAILURE_STATUS);
    out.done();
  },
});
