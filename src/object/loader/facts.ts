import type { KernelFacts } from "../../gen/light/plan";
import { Host, type HostOptions } from "../../host/host";
import { ObjectFactory } from "../load/factory";
import { runningKernel } from "../load/running-kernel";

export interface LocalFactsOptions extends HostOptions {
  /** Hears of an option that reads as 0 because the kernel's configuration cannot be found. */
  onWarning?(message: string): void;
}

/**
 * This machine's facts for a light skeleton, each read when it is asked for. It needs no privilege.
 * @throws SystemError later, if an object needs the kernel's configuration and that cannot be read.
 * @kernel any
 */
export function localKernelFacts(options: LocalFactsOptions = {}): KernelFacts {
  const { host = new Host(), onWarning } = options;
  // These facts need no probe and keep no fd, so neither the host nor the factory has anything to release.
  const { config, version, pageSize, possibleCpus } = runningKernel(
    host,
    new ObjectFactory(""),
    onWarning,
  );
  return { config, version, pageSize, possibleCpus };
}
