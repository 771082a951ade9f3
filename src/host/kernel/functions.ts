import { readTextIfPossible } from "../../file/input";
import { Host } from "../host";
import { kernelSymbolsIfAny } from "./kallsyms";

/** Names the kernel's function around an address. */
export class KernelFunctions {
  private readonly names = new Map<bigint, string | undefined>();
  private readonly modules = loadedModules();

  constructor(private readonly host: Host) {}

  nameAt(address: bigint): string | undefined {
    if (!this.names.has(address)) this.names.set(address, this.find(address));
    return this.names.get(address);
  }

  private find(address: bigint): string | undefined {
    const symbols = this.host.get(kernelSymbolsIfAny);
    if (symbols.isInCore(address) || loadedModules() === this.modules)
      return symbols.functionAround(address);
    // A module that has come since has symbols that were not read.
    using fresh = new Host();
    return fresh.get(kernelSymbolsIfAny).functionAround(address);
  }
}

function loadedModules(): string | undefined {
  return readTextIfPossible("/proc/modules")?.replace(/ .*/g, "");
}
