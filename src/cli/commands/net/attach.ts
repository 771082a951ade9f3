import { attachTcx, attachXdp } from "../../../link";
import { EINVAL } from "../../../uapi";
import { command } from "../../command";
import { CommandError, errnoStatus } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { needing, sequence } from "../../grammar/combinators";
import { reword } from "../../reword";
import { programSelector } from "../prog/selector";
import { deviceHook, deviceName, invalidOnFailure, requireDevice } from "./arguments";

const placement: Argument<"overwrite" | "prepend" | undefined> = {
  syntax: "[overwrite | prepend]",
  terms: [
    { name: "overwrite", description: "Replace the device's XDP program." },
    { name: "prepend", description: "Run before the device's other tcx programs, not after them." },
  ],
  parse(words) {
    if (words.remaining === 0) return undefined;
    if (words.accept("overwrite")) return "overwrite";
    if (words.accept("prepend")) return "prepend";
    throw new CommandError(`expected 'overwrite' or 'prepend', got: '${words.take()}'?`);
  },
};

const all = sequence({ hook: deviceHook, program: programSelector, device: deviceName, placement });

export default command({
  summary: "Attach a program to a network device",
  description: "The program stays until it is detached or the device is removed.",
  example: "net attach xdp name filter dev eth0",
  args: { request: invalidOnFailure(needing(5, all)) },
  run({ request: { hook, program, device, placement } }, { out }) {
    using handle = reword({ status: errnoStatus(EINVAL) }, () => program.openOne());
    const ifindex = reword({ status: errnoStatus(EINVAL) }, () => requireDevice(device));
    const { mode, direction } = hook;
    if (placement === (direction ? "overwrite" : "prepend")) {
      const hooks = direction ? "xdp types" : "tcx_ingress/tcx_egress";
      const status = errnoStatus(EINVAL);
      throw new CommandError(`'${placement}' is only supported for ${hooks}`, { status });
    }
    reword({ prefix: `interface ${hook.name} attach failed`, status: "errno" }, () => {
      if (direction) attachTcx(handle, ifindex, direction, { prepend: placement === "prepend" });
      else attachXdp(handle, ifindex, { mode, overwrite: placement === "overwrite" });
    });
    out.done();
  },
});
