import { detachTcx } from "../../../link/net/tcx";
import { detachXdp } from "../../../link/net/xdp";
import { EINVAL } from "../../../uapi/errno";
import { command } from "../../command";
import { needing } from "../../grammar/combinators";
import { failingAs, refusableWithErrno } from "../shared/refusals";
import { deviceHook, deviceIndex, deviceName, invalidOnFailure } from "./arguments";

export default command({
  summary: "Detach a program from a network device",
  description: `Of several tcx programs, the one that runs last is detached. A program that a link holds
is detached with link detach.`,
  args: { hook: invalidOnFailure(needing(3, deviceHook)), device: invalidOnFailure(deviceName) },
  run({ hook, device }, { out }) {
    const ifindex = failingAs(EINVAL, () => deviceIndex(device));
    refusableWithErrno(`interface ${hook.name} detach failed`, () => {
      if (hook.direction) detachTcx(ifindex, hook.direction);
      else detachXdp(ifindex, hook.mode);
    });
    out.done();
  },
});
