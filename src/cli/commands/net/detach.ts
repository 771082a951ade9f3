import { detachTcx, detachXdp } from "../../../link";
import type { Program } from "../../../program";
import { EINVAL } from "../../../uapi";
import { command } from "../../command";
import { errnoStatus } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { needing, optional } from "../../grammar/combinators";
import { abbreviates } from "../../grammar/words";
import { reword } from "../../reword";
import { programSelector } from "../prog/selector";
import type { Selector } from "../shared/selector";
import { deviceHook, deviceName, invalidOnFailure, requireDevice } from "./arguments";

const SELECTOR_WORDS = ["id", "tag", "name", "pinned"];

/** bpftool ignores whatever follows the device, so only what starts like a PROG is read as one. */
const chosenProgram: Argument<Selector<Program> | undefined> = {
  ...optional(programSelector),
  parse(words) {
    const isProgram = SELECTOR_WORDS.some((it) => abbreviates(words.peek(), it));
    return isProgram ? needing(2, programSelector).parse(words) : undefined;
  },
};

export default command({
  summary: "Detach a program from a network device",
  description: `With PROG, only that program is detached. Without it, of several tcx programs the one that
runs last is. A program that a link holds is detached with link detach.`,
  example: "net detach tcx_ingress dev eth0 name filter",
  args: {
    hook: invalidOnFailure(needing(3, deviceHook)),
    device: invalidOnFailure(deviceName),
    selector: invalidOnFailure(chosenProgram),
  },
  run({ hook, device, selector }, { out }) {
    const invalid = { status: errnoStatus(EINVAL) };
    const ifindex = reword(invalid, () => requireDevice(device));
    using program = reword(invalid, () => selector?.openOne());
    reword({ prefix: `interface ${hook.name} detach failed`, status: "errno" }, () => {
      if (hook.direction) detachTcx(ifindex, hook.direction, program);
      else detachXdp(ifindex, hook.mode, program);
    });
    out.done();
  },
});
