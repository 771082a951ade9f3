import { unlessErrno } from "../../../base/errors";
import { devicePrograms } from "../../../link/net/device-query";
import { flowDissectorId } from "../../../link/net/flow-dissector";
import { netfilterAttachments } from "../../../link/net/netfilter-query";
import { EPERM } from "../../../uapi/errno";
import { command } from "../../command";
import { attempt, UsageError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { deviceIndex, deviceName } from "./arguments";
import { deviceRecords, flowDissectorRecord, netfilterRecord, printNet } from "./view";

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
  args: { device },
  run({ device }, { out }) {
    const ifindex = device === undefined ? undefined : deviceIndex(device);
    const dissector = attempt("can't query prog", flowDissectorId);
    const devices = devicePrograms(ifindex);
    const netfilter = unlessErrno([EPERM], netfilterAttachments);
    printNet(out, [
      ...devices.flatMap(deviceRecords),
      ...(dissector ? [flowDissectorRecord(dissector)] : []),
      ...(netfilter ?? []).map(netfilterRecord),
    ]);
    if (!netfilter) out.note("tsbpf: netfilter programs are not listed without CAP_SYS_ADMIN");
  },
});
