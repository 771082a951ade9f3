import { describeNetwork, detachTc, detachTcx, emptyXdpMode } from "../../../link";
import type { Program } from "../../../program";
import { EINVAL } from "../../../uapi";
import { command } from "../../command";
import { CommandError, errnoStatus } from "../../errors";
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

const priority: Argument<number | undefined> = {
  syntax: "[prio N]",
  terms: [
    { name: "prio N", description: "Of tsbpf's own tc filters, the one with this priority." },
  ],
  parse: (words) => (words.acceptExactly("prio") ? words.takeU32("priority") : undefined),
};

export default command({
  summary: "Detach a program from a network device",
  description: `With PROG, only that program is detached. Without it, of several tcx programs the one that
runs last is. A program that a link holds is detached with link detach. Of classic tc, only a filter
that net attach made is removed.`,
  example: "net detach tcx_ingress dev eth0 name filter",
  args: {
    hook: invalidOnFailure(needing(3, deviceHook)),
    device: invalidOnFailure(deviceName),
    early: invalidOnFailure(priority),
    selector: invalidOnFailure(chosenProgram),
    late: { syntax: "", parse: invalidOnFailure(priority).parse },
  },
  run({ hook, device, early, selector, late }, { out }) {
    const invalid = { status: errnoStatus(EINVAL) };
    const priority = early ?? late;
    if (priority !== undefined && !hook.direction)
      throw new CommandError("'prio' is only supported for tc_ingress/tc_egress", invalid);
    const ifindex = reword(invalid, () => requireDevice(device));
    using program = reword(invalid, () => selector?.openOne());
    reword({ prefix: `interface ${hook.name} detach failed`, status: "errno" }, () => {
      if (hook.side) detachTcx(ifindex, hook.side, program);
      else if (hook.direction) detachTc(ifindex, hook.direction, { priority, program });
      else emptyXdpMode(ifindex, hook.mode, program);
    });
    const staying = hook.side || hook.direction ? [] : describeNetwork(ifindex).xdp;
    if (staying.length > 0)
      out.warn(
        `${device} still has an XDP program in another mode; 'net show dev ${device}' names it`,
      );
    out.done();
  },
});
