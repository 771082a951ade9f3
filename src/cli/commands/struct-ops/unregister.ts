import { structOpsType, unregisterStructOps } from "../../../link/struct-ops";
import { command } from "../../command";
import { explaining } from "../shared/attaching";
import { mapStructOps, requireMatch, structOpsSelector } from "./selector";

export default command({
  summary: "Unregister a struct_ops map from its subsystem",
  description: `The map stays listed until its last user, such as a connection, is gone. A map that was
registered through a link is unregistered by removing the link's pin, or with link detach.`,
  args: { selection: structOpsSelector },
  run({ selection }, { host, out }) {
    const failures = mapStructOps(selection, (map) => {
      const { name, id } = map.info();
      const label = `${structOpsType(map, host).opsName} ${name} id ${id}`;
      try {
        explaining(`can't unload ${label}`, () => unregisterStructOps(map));
      } catch (error) {
        // A namesake that is on its way out must not shield the one that is registered.
        return error;
      }
      out.note(`Unregistered ${label}`);
      return undefined;
    });
    requireMatch(selection, failures.length);
    const failure = failures.find(Boolean);
    if (failure) throw failure;
    out.done();
  },
});
