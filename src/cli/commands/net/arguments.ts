import type { NamespaceChoice } from "../../../host";
import type { OrderedSide, TcxDirection, XdpMode } from "../../../link";
import { interfaceIndex, interfaceName } from "../../../sys";
import { EINVAL } from "../../../uapi";
import { CommandError, errnoStatus, UsageError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import type { Keyword } from "../../grammar/combinators";
import { ownKeyword } from "../../grammar/combinators";
import { abbreviates } from "../../grammar/words";
import { reword } from "../../reword";

/** A hook of tcx or netkit has a `side`, and one of classic tc a `direction`. Any other is XDP's. */
export interface DeviceHook {
  readonly name: string;
  readonly mode?: XdpMode;
  readonly side?: OrderedSide;
  readonly direction?: TcxDirection;
}

const HOOKS: readonly DeviceHook[] = [
  { name: "xdp" },
  { name: "xdpgeneric", mode: "generic" },
  { name: "xdpdrv", mode: "driver" },
  { name: "xdpoffload", mode: "offload" },
  { name: "tcx_ingress", side: "ingress" },
  { name: "tcx_egress", side: "egress" },
];

const OWN_HOOKS: readonly DeviceHook[] = [
  { name: "netkit_primary", side: "primary" },
  { name: "netkit_peer", side: "peer" },
  { name: "tc_ingress", direction: "ingress" },
  { name: "tc_egress", direction: "egress" },
];

export const deviceHook: Argument<DeviceHook> = {
  syntax: "ATTACH_TYPE",
  terms: [
    {
      name: "ATTACH_TYPE",
      syntax: `{${[...HOOKS, ...OWN_HOOKS].map(({ name }) => name).join(" | ")}}`,
      description:
        "xdp stands for xdpdrv where the driver has XDP, and for xdpgeneric elsewhere. tc_ingress and tc_egress are filters of classic tc.",
    },
  ],
  parse(words) {
    const own = OWN_HOOKS.find(({ name }) => words.acceptExactly(name));
    if (own) return own;
    const typed = words.take();
    const hook = HOOKS.find(({ name }) => abbreviates(typed, name));
    if (!hook) throw new CommandError(`invalid net attach/detach type: ${typed}`);
    return hook;
  },
};

export const deviceName: Argument<string> = {
  syntax: "dev NAME",
  terms: [{ name: "dev NAME", description: "A network device of this network namespace." }],
  parse(words) {
    if (words.accept("dev")) return words.take();
    throw new CommandError(`expected 'dev', got: '${words.take()}'?`);
  },
};

export const ALL_NAMESPACES = "all";

export const namespaceWords: Argument<NamespaceChoice> = {
  syntax: `{${ALL_NAMESPACES} | NETNS_NAME | pid PID}`,
  parse: (words) =>
    words.remaining > 1 && words.acceptExactly("pid")
      ? { pid: words.takeU32("PID") }
      : words.take(),
};

export const POD: Keyword<NamespaceChoice> = ownKeyword(
  { syntax: "NAME", parse: (words) => ({ pod: words.take() }) },
  "The namespace of a pod, by its name, NAMESPACE/NAME or UID, with the host's end of its pair.",
);

export interface NetScope {
  readonly netns: NamespaceChoice | undefined;
  readonly device: string | undefined;
}

export const netScope: Argument<NetScope> = {
  syntax: `[netns ${namespaceWords.syntax} | pod NAME] [${deviceName.syntax}]`,
  terms: [
    {
      name: `netns ${namespaceWords.syntax}`,
      description: `Every network namespace; the one with this name of ip netns, mount path or inode number; or
that of a process.`,
    },
    { name: "pod NAME", description: POD.description },
    { name: deviceName.syntax, description: "Only this network device." },
  ],
  parse(words) {
    const choice = words.acceptExactly("netns")
      ? namespaceWords
      : words.acceptExactly("pod") && POD.value;
    const netns = choice ? choice.parse(words) : undefined;
    if (netns === ALL_NAMESPACES && words.remaining > 0)
      throw new CommandError("'netns all' lists every device, so no word follows it");
    if (words.remaining !== 0 && words.remaining !== 2) throw new UsageError();
    return { netns, device: words.remaining > 0 ? deviceName.parse(words) : undefined };
  },
};

export function requireDevice(name: string): number {
  const ifindex = interfaceIndex(name);
  if (ifindex === 0) throw new CommandError(`invalid devname ${name}`);
  return ifindex;
}

/** The scope with its device's first name, for which the user may have given an alternative one. It looks in this namespace. */
export function withFirstName(scope: NetScope): NetScope {
  const ifindex = scope.device === undefined ? 0 : interfaceIndex(scope.device);
  return ifindex ? { ...scope, device: interfaceName(ifindex) ?? scope.device } : scope;
}

/** `net attach` and `net detach` answer every mistake in their arguments with EINVAL's status. */
export function invalidOnFailure<T>(argument: Argument<T>): Argument<T> {
  return {
    ...argument,
    parse: (words) => reword({ status: errnoStatus(EINVAL) }, () => argument.parse(words)),
  };
}
