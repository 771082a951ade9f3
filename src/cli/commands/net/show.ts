import { chosenNamespace, ownNamespace } from "../../../host";
import { describeNetwork, type NetDescription } from "../../../link";
import { inNamespace, listNetworks, type NetworkListing } from "../../../machine";
import { type Context, command } from "../../command";
import { CommandError } from "../../errors";
import type { Output } from "../../output/output";
import { reword } from "../../reword";
import { warnOfUnseen } from "../shared/machine";
import { ALL_NAMESPACES, type NetScope, netScope, requireDevice, withFirstName } from "./arguments";
import { asBpftoolShows, type NetShown, printNamespaces, printNet } from "./view";

const ANY_NAMESPACE =
  "a netfilter link does not tell its network namespace, so those that are listed may run in any";

/** Only a command line of bpftool's must have its output. */
function isBpftools({ netns }: NetScope, { out, options }: Context): boolean {
  return netns === undefined && !options.human && (out.format === "plain" || out.format === "json");
}

function printOne(net: NetShown, scope: NetScope, context: Context): void {
  const { out } = context;
  const { device } = scope;
  const isShown = ({ devname }: { devname: string }): boolean => devname === (device ?? devname);
  const shown = { ...net, xdp: net.xdp.filter(isShown), tc: net.tc.filter(isShown) };
  const { same, leftOut } = isBpftools(scope, context)
    ? asBpftoolShows(shown)
    : { same: shown, leftOut: [] };
  printNet(out, same);
  for (const line of leftOut) out.warn(line);
  if (!net.netfilter) out.warn("netfilter programs are not listed without CAP_SYS_ADMIN");
  else if (net.netfilter.length > 0 && scope.netns !== undefined) out.warn(ANY_NAMESPACE);
}

function printAll(listing: NetworkListing, out: Output): void {
  printNamespaces(out, listing.namespaces);
  if (listing.namespaces.some(({ netfilter }) => netfilter?.length)) out.warn(ANY_NAMESPACE);
  warnOfUnseen(listing, out);
}

export default command({
  summary: "List the programs on network devices, the flow dissector and netfilter",
  description: `A device's programs are those of XDP, tcx, netkit and classic tc, each hook's in run order.
Netfilter programs are listed for the whole machine, and only with CAP_SYS_ADMIN.

With netns, pod, --human, --table or --ndjson, it also lists a dispatcher's members, BPF actions under any
classifier, the pod behind a device, and the host's end of a pod's pair. netns all lists every namespace that is
named, has a process or is held by an fd, each with its first process and that process's pod, container or unit.`,
  example: "net show dev eth0",
  args: { scope: netScope },
  run({ scope }, context) {
    const { netns, device } = scope;
    if (netns === ALL_NAMESPACES) return printAll(listNetworks(), context.out);
    const read = (): [NetDescription, number, NetScope] => [
      describeNetwork(device === undefined ? device : requireDevice(device)),
      ownNamespace(),
      withFirstName(scope),
    ];
    const [net, inode, named] =
      netns === undefined
        ? read()
        : reword({ attempted: "can't read the network namespace" }, () => inNamespace(netns, read));
    // Pods and the ends of their pairs are known only from a look at every namespace.
    const listing = isBpftools(scope, context) ? undefined : listNetworks();
    const labelled = listing?.namespaces.find((it) => it.netns.inode === inode);
    printOne({ ...net, ...labelled, netfilter: net.netfilter }, named, context);
  },
  fromSnapshot({ scope }, context, { listings: { networks, networksUnseen } }) {
    const { netns, device } = scope;
    if (netns === ALL_NAMESPACES) {
      const namespaces = networks.map(({ devices, ...rest }) => rest);
      return printAll({ namespaces, unseen: networksUnseen }, context.out);
    }
    const own = networks.find((it) => it.netns.own);
    const chosen =
      netns === undefined
        ? own?.netns
        : chosenNamespace(
            networks.map((it) => it.netns),
            netns,
          );
    const net = networks.find((it) => it.netns === chosen);
    if (!net)
      throw new CommandError("the snapshot lacks the network namespace that it was taken in");
    if (device !== undefined && !net.devices.includes(device))
      throw new CommandError(`invalid devname ${device}`);
    printOne({ ...net, netfilter: own?.netfilter }, scope, context);
  },
});
