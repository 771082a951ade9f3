// Facts about this machine: the kernel's BTF and symbols, bpffs, mounts, devices and processes.

export { listTokens, type TokenDescription } from "./bpffs/delegation";
export {
  isBpffs,
  type PinOptions,
  PinTransaction,
  type PinTransactionOptions,
} from "./bpffs/pin-transaction";
export { listPins, type Pin, unpin } from "./bpffs/pins";
export { BtfHandle } from "./btf/handle";
export { KERNEL_BTF_PATH, kernelBtf, readBtfFile, readKernelBtf, viewBtfFile } from "./btf/kernel";
export { type BoundDevice, boundDevice, deviceIndex, type NetDevice } from "./devices";
export { type Fact, Host } from "./host";
export { possibleCpuCount } from "./kernel/cpus";
export { kernelAddresses } from "./kernel/kallsyms";
export { requireTracefs } from "./kernel/tracefs";
export { hasProc } from "./mounts";
export {
  chosenNamespace,
  type NamespaceChoice,
  namespaceLabel,
  namespaceText,
  namespaceUsers,
  ownNamespace,
  podNamespacePath,
} from "./namespace/network";
export type { Holder } from "./process/holders";
export { isInFirstPidNamespace } from "./process/processes";
export { processText, type Workload } from "./process/workload";
export type { DescribeOptions, References } from "./references";
