import { detachFlowDissector, detachFromReuseportGroup, detachFromSockmap } from "../../../link";
import { command } from "../../command";
import { reword } from "../../reword";
import { attachArguments, attachFailure } from "./attach-arguments";

export default command({
  summary: "Detach a program from a sockmap, the flow dissector or a reuseport group",
  description: "From a reuseport group, the kernel detaches its program whichever one is named.",
  example: "prog detach name verdict sk_msg_verdict name sockets",
  args: attachArguments,
  run({ program, target }, { out }) {
    using handle = program.openOne();
    reword(attachFailure("detach from", target), () => {
      if (target.kind === "flow dissector") detachFlowDissector(handle);
      else if (target.kind === "reuseport") detachFromReuseportGroup(target.socket);
      else {
        using map = target.map.openOne();
        detachFromSockmap(handle, map, target.hook);
      }
    });
    out.done();
  },
});
