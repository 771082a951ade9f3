import { attachTcx } from "../../../link/net/tcx";
import { attachXdp } from "../../../link/net/xdp";
import { EINVAL } from "../../../uapi/errno";
import { command } from "../../command";
import { CommandError, errnoStatus } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { needing, sequence } from "../../grammar/combinators";
import { programSelector } from "../prog/selector";
import { failingAs, refusableWithErrno } from "../shared/refusals";
import { deviceHook, deviceIndex, deviceName, invalidOnFailure } from "./arguments";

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
  args: { request: invalidOnFailure(needing(5, all)) },
  run({ request: { hook, program, device, placement } }, { out }) {
    using handle = failingAs(EINVAL, () => program.openOne());
    const ifindex = failingAs(EINVAL, () => deviceIndex(device));
    const { mode, direction } = hook;
    if (placement === (direction ? "overwrite" : "prepend")) {
      const hooks = direction ? "xdp types" : "tcx_ingress/tcx_egress";
      const status = errnoStatus(EINVAL);
      throw new CommandError(`'${placement}' is only supported for ${hooks}`, { status });
    }
    refusableWithErrno(`interface ${hook.name} attach failed`, () => {
      if (direction) attachTcx(handle, ifindex, direction, { prepend: placement === "prepend" });
      else attachXdp(handle, ifindex, { mode, overwrite: placement === "overwrite" });
    });
    out.done();
  },
});
