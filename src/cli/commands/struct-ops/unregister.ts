import { describeStructOps, unregisterStructOps } from "../../../link";
import { command } from "../../command";
import { reword } from "../../reword";
import { mapStructOps, requireMatch, structOpsSelector } from "./selector";

export default command({
  summary: "Unregister a struct_ops map from its subsystem",
  description: `The map stays listed until its last user, such as a connection, is gone. A map that was
registered through a link is unregistered by removing the link's pin, or with link detach.`,
  example: "struct_ops unregister name my_cubic",
  args: { selection: structOpsSelector },
  run({ selection }, { host, out }) {
    const failures = mapStructOps(
      selection,
      (map) => {
        const { name, id, kernel_struct_ops } = describeStructOps(map, host);
        const label = `${kernel_struct_ops} ${name} id ${id}`;
        try {
          reword({ attempted: `can't unload ${label}` }, () => unregisterStructOps(map));
        } catch (error) {
          // A namesake that is on its way out must not shield the one that is registered.
          return error;
        }
        out.note(`Unregistered ${label}`);
        return undefined;
      },
      "refuse",
    );
    requireMatch(selection, failures.length);
    const failure = failures.find(Boolean);
    if (failure) throw failure;
    out.done();
  },
});
