import { pageSize } from "../../../native-shims/libc";
import { unlessRefused } from "../../base/errors";
import { isComposite } from "../../btf/types";
import { kernelBtf } from "../../host/btf/kernel";
import type { Host } from "../../host/host";
import { possibleCpuCount } from "../../host/kernel/cpus";
import { kernelRelease } from "../../host/kernel/uname";
import type { MemoryLayout } from "../../map/memory";

/** How to learn a map's memory on this kernel. */
export interface MemoryGauge extends MemoryLayout {
  /** Whether a map's `memlock` is its memory. If not, it is a figure from its capacity alone. */
  readonly measures: boolean;
}

export function memoryGauge(host: Host): MemoryGauge {
  return {
    // Distributions carry the measuring into older kernels, so the version is the last resort.
    measures: unlessRefused(() => hasMeasuringOps(host)) ?? releaseMeasures(kernelRelease()),
    cpus: unlessRefused(() => host.get(possibleCpuCount)),
    pageSize: pageSize(),
  };
}

function hasMeasuringOps(host: Host): boolean | undefined {
  const btf = host.get(kernelBtf);
  const id = btf.find("bpf_map_ops", "struct");
  const ops = id === undefined ? undefined : btf.type(id);
  return ops && isComposite(ops)
    ? ops.members.some(({ name }) => name === "map_mem_usage")
    : undefined;
}

export function releaseMeasures(release: string): boolean {
  const [major = 0, minor = 0] = release.match(/\d+/g)?.map(Number) ?? [];
  return major > 6 || (major === 6 && minor >= 4);
}
