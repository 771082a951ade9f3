import { definedMembers } from "../../../base";
import { isNamespaceNamed, type NamespaceChoice } from "../../../host";
import { describeNetwork, type NetDescription } from "../../../link";
import {
  inNamespace,
  listNetworks,
  type NamespacePrograms,
  type NetworkListing,
} from "../../../machine";
import { command } from "../../command";
import { CommandError, UsageError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import type { Output } from "../../output/output";
import { reword } from "../../reword";
import { warnOfUnseen } from "../shared/machine";
import { deviceName, requireDevice } from "./arguments";
import { printNamespaces, printNet } from "./view";

interface Scope {
  readonly device?: string;
  readonly netns?: NamespaceChoice;
}

const ALL = "all";

const scope: Argument<Scope> = {
  syntax: `[netns {${ALL} | NETNS_NAME | pid PID}] [${deviceName.syntax}]`,
  terms: [
    {
      name: `netns {${ALL} | NETNS_NAME | pid PID}`,
      description: `Every network namespace; the one with this name of ip netns, mount path or inode number; or
that of a process.`,
    },
    { name: deviceName.syntax, description: "Only this network device." },
  ],
  parse(words) {
    let netns: NamespaceChoice | undefined;
    if (words.acceptExactly("netns")) {
      netns =
        words.remaining > 1 && words.acceptExactly("pid")
          ? { pid: words.takeU32("PID") }
          : words.take();
    }
    if (netns === ALL) words.requireEnd();
    if (words.remaining !== 0 && words.remaining !== 2) throw new UsageError();
    return definedMembers({
      netns,
      device: words.remaining > 0 ? deviceName.parse(words) : undefined,
    }) as Scope;
  },
};

function printOne(net: NetDescription, out: Output): void {
  printNet(out, net);
  if (!net.netfilter) out.warn("netfilter programs are not listed without CAP_SYS_ADMIN");
}

function printAll(listing: NetworkListing, out: Output): void {
  printNamespaces(out, listing.namespaces);
  warnOfUnseen(listing, out);
}

function isChosen({ netns }: NamespacePrograms, choice: NamespaceChoice | undefined): boolean {
  if (choice === undefined) return netns.own;
  if (typeof choice === "string") return isNamespaceNamed(netns, choice);
  return netns.process?.pid === choice.pid && netns.fd === undefined;
}

export default command({
  summary: "List the programs on network devices, the flow dissector and netfilter",
  description: `A device's programs are those of XDP, tcx, netkit and classic tc, each hook's in run order.
Netfilter programs are listed for the whole machine, and only with CAP_SYS_ADMIN.

netns all lists every namespace that is named, has a process or is held by an fd, each with its
first process and that process's pod, container or systemd unit.`,
  example: "net show dev eth0",
  args: { scope },
  run({ scope: { netns, device } }, { out }) {
    if (netns === ALL) return printAll(listNetworks(), out);
    const describe = (): NetDescription =>
      describeNetwork(device === undefined ? device : requireDevice(device));
    if (netns === undefined) return printOne(describe(), out);
    printOne(
      reword({ attempted: "can't read the network namespace" }, () => inNamespace(netns, describe)),
      out,
    );
  },
  fromSnapshot({ scope: { netns, device } }, { out }, { listings: { networks, networksUnseen } }) {
    if (netns === ALL) {
      return printAll(
        { namespaces: networks.map(({ devices, ...rest }) => rest), unseen: networksUnseen },
        out,
      );
    }
    const net = networks.find((it) => isChosen(it, netns));
    if (!net) {
      throw new CommandError("the snapshot has no such network namespace", {
        notes: [
          "it knows each by its name, inode number and first process; net show netns all lists them",
        ],
      });
    }
    if (device !== undefined && !net.devices.includes(device))
      throw new CommandError(`invalid devname ${device}`);
    const isShown = ({ devname }: { devname: string }): boolean =>
      device === undefined || devname === device;
    const netfilter = networks.find((it) => it.netns.own)?.netfilter;
    printOne({ ...net, xdp: net.xdp.filter(isShown), tc: net.tc.filter(isShown), netfilter }, out);
  },
});
