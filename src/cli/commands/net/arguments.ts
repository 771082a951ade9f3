import type { TcxDirection, XdpMode } from "../../../link";
import { interfaceIndex } from "../../../sys";
import { EINVAL } from "../../../uapi";
import { CommandError, errnoStatus } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { abbreviates } from "../../grammar/words";
import { reword } from "../../reword";

/** A tcx hook has a direction. Any other is XDP's. */
export interface DeviceHook {
  readonly name: string;
  readonly mode?: XdpMode;
  readonly direction?: TcxDirection;
}

const HOOKS: readonly DeviceHook[] = [
  { name: "xdp" },
  { name: "xdpgeneric", mode: "generic" },
  { name: "xdpdrv", mode: "driver" },
  { name: "xdpoffload", mode: "offload" },
  { name: "tcx_ingress", direction: "ingress" },
  { name: "tcx_egress", direction: "egress" },
];

export const deviceHook: Argument<DeviceHook> = {
  syntax: "ATTACH_TYPE",
  terms: [
    {
      name: "ATTACH_TYPE",
      syntax: `{${HOOKS.map(({ name }) => name).join(" | ")}}`,
      description: "xdp stands for xdpdrv where the driver has XDP, and for xdpgeneric elsewhere.",
    },
  ],
  parse(words) {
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

export function requireDevice(name: string): number {
  const ifindex = interfaceIndex(name);
  if (ifindex === 0) throw new CommandError(`invalid devname ${name}`);
  return ifindex;
}

/** `net attach` and `net detach` answer every mistake in their arguments with EINVAL's status. */
export function invalidOnFailure<T>(argument: Argument<T>): Argument<T> {
  return {
    ...argument,
    parse: (words) => reword({ status: errnoStatus(EINVAL) }, () => argument.parse(words)),
  };
}
