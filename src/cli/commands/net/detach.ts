import { detachTcx, detachXdp } from "../../../link";
import { EINVAL } from "../../../uapi";
import { command } from "../../command";
import { errnoStatus } from "../../errors";
import { needing } from "../../grammar/combinators";
import { reword } from "../../reword";
import { deviceHook, deviceName, invalidOnFailure, requireDevice } from "./arguments";

export default command({
  summary: "Detach a program from a network device",
  description: `Of several tcx programs, the one that runs last is detached. A program that a link holds
is detached with link detach.`,
  args: { hook: invalidOnFailure(needing(3, deviceHook)), device: invalidOnFailure(deviceName) },
  run({ hook, device }, { out }) {
    const ifindex = reword({ status: errnoStatus(EINVAL) }, () => requireDevice(device));
    reword({ prefix: `interface ${hook.name} detach failed`, status: "errno" }, () => {
      if (hook.direction) detachTcx(ifindex, hook.direction);
      else detachXdp(ifindex, hook.mode);
    });
    out.done();
  },
});
