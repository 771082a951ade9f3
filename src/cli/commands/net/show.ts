import { describeNetwork } from "../../../link";
import { command } from "../../command";
import { UsageError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { deviceName, requireDevice } from "./arguments";
import { printNet } from "./view";

const device: Argument<string | undefined> = {
  ...deviceName,
  syntax: `[${deviceName.syntax}]`,
  parse(words) {
    if (words.remaining === 0) return undefined;
    if (words.remaining !== 2) throw new UsageError();
    return deviceName.parse(words);
  },
};

export default command({
  summary: "List the programs on network devices, the flow dissector and netfilter",
  description: `A device's programs are those of XDP, tcx, netkit and classic tc, each hook's in run order.
Netfilter programs are listed for the whole machine, and only with CAP_SYS_ADMIN.`,
  example: "net show dev eth0",
  args: { device },
  run({ device }, { out }) {
    const net = describeNetwork(device === undefined ? device : requireDevice(device));
    printNet(out, net);
    if (!net.netfilter) out.warn("netfilter programs are not listed without CAP_SYS_ADMIN");
  },
});
