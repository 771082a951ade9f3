import { pageSize } from "../../../native-shims/libc";
import { ifPossible, within } from "../../base/errors";
import { kernelBtf, moduleBtfs } from "../../host/btf/kernel";
import type { Host } from "../../host/host";
import { possibleCpuCount } from "../../host/kernel/cpus";
import { kernelSymbols } from "../../host/kernel/kallsyms";
import { kernelConfigText } from "../../host/kernel/kconfig";
import { kernelVersion } from "../../host/kernel/uname";
import type { Feature, TargetKernel } from "../../relocate/target";
import { configValue } from "../../text/kconfig";
import type { ObjectFactory } from "./factory";
import { PROBES } from "./feature-probes";

/** The facts that relocation asks for, read from this machine when it asks. */
export function runningKernel(
  host: Host,
  factory: ObjectFactory,
  warn?: (message: string) => void,
): TargetKernel {
  const features = new Map<Feature, boolean>();
  return {
    types: () => host.get(kernelBtf),
    modules: () => host.get(moduleBtfs).map(({ btf, name, id }) => ({ btf, module: { name, id } })),
    supports(feature) {
      if (!features.has(feature)) features.set(feature, PROBES[feature](factory, host));
      return features.get(feature) === true;
    },
    config(option, required) {
      const read = (): string => host.get(kernelConfigText);
      const text = required
        ? within(`${option} needs the kernel's configuration`, read)
        : ifPossible(read);
      if (text !== undefined) return configValue(text, option);
      warn?.(
        `${option} reads as 0, since the kernel's configuration is neither in /boot nor in /proc/config.gz`,
      );
      return undefined;
    },
    addressesOf: (symbol) => host.get(kernelSymbols).addressesOf(symbol),
    version: kernelVersion,
    pageSize,
    possibleCpus: () => host.get(possibleCpuCount),
  };
}
