import { interfaceIndex } from "../../../../native-shims/libc";
import { systemError } from "../../../sys/syscall";
import { ENODEV } from "../../../uapi/errno";
import { CommandError } from "../../errors";

/** The device that programs or maps are bound to. `net` words a wrong name in its own way. */
export function netdeviceIndex(name: string | undefined): number | undefined {
  if (name === undefined) return undefined;
  const index = interfaceIndex(name);
  if (index > 0) return index;
  throw new CommandError(systemError(`unrecognized netdevice '${name}'`, ENODEV).message);
}
