import { attachTc, attachTcx, attachXdp } from "../../../link";
import { Resources } from "../../../sys";
import { EINVAL } from "../../../uapi";
import { command } from "../../command";
import { CommandError, errnoStatus } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { needing, sequence } from "../../grammar/combinators";
import { reword } from "../../reword";
import { programSelector } from "../prog/selector";
import { acceptNeighbour, NEIGHBOUR_TERMS } from "../shared/order-argument";
import { deviceHook, deviceName, invalidOnFailure, requireDevice } from "./arguments";

interface Placement {
  readonly priority: number | undefined;
  readonly neighbour: ReturnType<typeof acceptNeighbour>;
  readonly word: "overwrite" | "prepend" | undefined;
}

const placement: Argument<Placement> = {
  syntax: "[prio N] [overwrite | prepend | before PROG | after PROG]",
  terms: [
    {
      name: "prio N",
      description:
        "The priority of a tc filter, of which the lowest runs first. By default it runs last.",
    },
    {
      name: "overwrite",
      description: "Replace the device's XDP program, or tsbpf's own filter at prio N.",
    },
    {
      name: "prepend",
      description: "Run before the hook's other tcx or netkit programs, not after them.",
    },
    ...NEIGHBOUR_TERMS,
  ],
  parse(words) {
    const acceptPriority = () =>
      words.acceptExactly("prio") ? words.takeU32("priority") : undefined;
    const [early, neighbour] = [acceptPriority(), acceptNeighbour(words)];
    const word = neighbour
      ? undefined
      : (["overwrite", "prepend"] as const).find((it) => words.accept(it));
    const priority = early ?? acceptPriority();
    if (neighbour || priority !== undefined) words.requireEnd();
    if (!word && words.remaining > 0)
      throw new CommandError(`expected 'overwrite' or 'prepend', got: '${words.take()}'?`);
    return { priority, neighbour, word };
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
    const [{ mode, side, direction }, { priority, neighbour, word }] = [hook, placement];
    const misfit = [
      word === "overwrite" && side && "'overwrite' is only supported for xdp types",
      word === "prepend" && !side && "'prepend' is only supported for tcx_ingress/tcx_egress",
      neighbour && !side && "'before' and 'after' are only supported for tcx and netkit",
      priority !== undefined && !direction && "'prio' is only supported for tc_ingress/tc_egress",
    ].find(Boolean);
    if (misfit) throw new CommandError(misfit, { status: errnoStatus(EINVAL) });
    using opened = new Resources();
    const order = neighbour?.(opened) ?? { prepend: word === "prepend" };
    const overwrite = word === "overwrite";
    reword({ prefix: `interface ${hook.name} attach failed`, status: "errno" }, () => {
      if (side) attachTcx(handle, ifindex, side, order);
      else if (direction) attachTc(handle, ifindex, direction, { priority, overwrite });
      else attachXdp(handle, ifindex, { mode, overwrite });
    });
    out.done();
  },
});
