import { SystemError } from "../../../base";
import { attachFlowDissector, attachToReuseportGroup, attachToSockmap } from "../../../link";
import { command } from "../../command";
import { reword } from "../../reword";
import { ATTACH_FAILURE_STATUS, attachArguments } from "./attach-arguments";

export default command({
  summary: "Attach a program to a sockmap, the flow dissector or a reuseport group",
  description: `A sockmap's programs apply to the sockets that are added afterwards. A flow dissector
applies to the network namespace that the command runs in.`,
  example: "prog attach name verdict sk_msg_verdict name sockets",
  args: attachArguments,
  run({ program, target }, { out }) {
    using handle = program.openOne();
    const attach = (): void => {
      if (target.kind === "flow dissector") attachFlowDissector(handle);
      else if (target.kind === "reuseport") attachToReuseportGroup(handle, target.socket);
      else {
        using map = target.map.openOne();
        attachToSockmap(handle, map, target.hook);
      }
    };
    const place = target.kind === "reuseport" ? "socket" : "map";
    reword(
      {
        message: `failed prog attach to ${place}`,
        only: SystemError,
        status: ATTACH_FAILURE_STATUS,
      },
      attach,
    );
    out.done();
  },
});
