import type { KernelFacts } from "../../gen/light/plan";
import type { Host } from "../../host/host";
import { ObjectFactory } from "../load/factory";
import { runningKernel } from "../load/running-kernel";

/**
 * This machine's facts for a light skeleton, each read when it is asked for. It needs no privilege.
 * @throws SystemError later, if an object needs the kernel's configuration and that cannot be read.
 * @kernel any
 */
export function localKernelFacts(host: Host, onWarning?: (message: string) => void): KernelFacts {
  // Without a token the factory holds no fd, and none of these facts needs a probe.
  const { config, version, pageSize, possibleCpus } = runningKernel(
    host,
    new ObjectFactory(""),
    onWarning,
  );
  return { config, version, pageSize, possibleCpus };
}
