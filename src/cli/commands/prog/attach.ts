import { attachFlowDissector, attachToReuseportGroup, attachToSockmap } from "../../../link";
import { command } from "../../command";
import { reword } from "../../reword";
import { attachArguments, attachFailure } from "./attach-arguments";

export default command({
  summary: "Attach a program to a sockmap, the flow dissector or a reuseport group",
  description: `A sockmap's programs apply to the sockets that are added afterwards. A flow dissector
applies to the network namespace that the command runs in.`,
  example: "prog attach name verdict sk_msg_verdict name sockets",
  args: attachArguments,
  run({ program, target }, { out }) {
    using handle = program.openOne();
    reword(attachFailure("attach to", target), () => {
      if (target.kind === "flow dissector") attachFlowDissector(handle);
      else if (target.kind === "reuseport") attachToReuseportGroup(handle, target.socket);
      else {
        using map = target.map.openOne();
        attachToSockmap(handle, map, target.hook);
      }
    });
    out.done();
  },
});
