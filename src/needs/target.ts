// A kernel's facts as relocation asks for them.

import type { Feature as LoaderFeature, TargetKernel } from "../relocate/target";
import type { ExternSpec } from "../spec/types";
import { configValue } from "../text/kconfig";
import { bpf_attach_type_names, bpf_func_id_names } from "../uapi/bpf";
import { attachTypeFeature, helperFeature } from "./features";
import { versionRange } from "./judge";
import { hasFunction, type KernelProfile } from "./profile";

/** What the facts do not tell is taken to be absent and old, or else present and new. */
export type Assumption = "least" | "most";

const SET_VALUES = { bool: "y", tristate: "y", char: "y", integer: "1", string: '"y"' };
const NEWEST_RANK = 255_255;

/** Whether an object asks for something that these facts do not tell. */
export function dependsOnAssumption(
  externs: readonly ExternSpec[],
  kernel: KernelProfile,
): boolean {
  return externs.some((it) => {
    if (it.kind !== "kconfig") return it.weak && it.type === 0 && !hasSymbol(kernel, it.name);
    return it.name === "LINUX_KERNEL_VERSION"
      ? kernel.version === undefined
      : it.name.startsWith("CONFIG_") && kernel.config?.() === undefined;
  });
}

/** Of its other symbols, a kernel's facts have only some. */
function hasSymbol(kernel: KernelProfile, name: string): boolean {
  return hasFunction(kernel.btf, name) || kernel.btf.find(name, "var") !== undefined;
}

export function asTarget(
  kernel: KernelProfile,
  externs: readonly ExternSpec[],
  assumption: Assumption,
): TargetKernel {
  const { btf } = kernel;
  const hasHelper = (name: string): boolean =>
    helperFeature(bpf_func_id_names.indexOf(name)).isIn(btf) ?? false;
  const features: Readonly<Record<LoaderFeature, () => boolean>> = {
    "arg:ctx tags": () => true,
    "attach cookies": () => hasHelper("get_attach_cookie"),
    "global data": () => true,
    "mmapable arrays": () => hasHelper("probe_read_kernel"),
    "per-CPU data": () => hasFunction(btf, "percpu_array_map_direct_value_addr"),
    probe_read_kernel: () => hasHelper("probe_read_kernel"),
    "syscall wrappers": () =>
      hasFunction(btf, "__x64_sys_bpf", "__arm64_sys_bpf", "__s390x_sys_bpf", "__riscv_sys_bpf"),
    "uprobe.multi": () =>
      attachTypeFeature(bpf_attach_type_names.indexOf("trace_uprobe_multi"))?.isIn(btf) ?? false,
    "wide map offsets": () => false,
  };
  return {
    types: () => btf,
    modules: () =>
      kernel
        .modules?.()
        .map((it, index) => ({ btf: it.btf, module: { name: it.name, id: index + 1 } })) ?? [],
    supports: (feature) => features[feature](),
    config(option) {
      const text = kernel.config?.();
      if (text !== undefined) return configValue(text, option);
      const extern = externs.find(({ name }) => name === option);
      return assumption === "most" && extern?.kind === "kconfig"
        ? SET_VALUES[extern.shape]
        : undefined;
    },
    addressesOf(name) {
      const isWeak = externs.some((it) => it.name === name && it.weak);
      return isWeak && assumption === "least" && !hasSymbol(kernel, name) ? [] : [1n];
    },
    version() {
      if (kernel.version !== undefined) return kernel.version;
      const { oldest, newest } = versionRange(kernel);
      const rank = assumption === "least" ? oldest : Math.min(newest, NEWEST_RANK);
      const patch =
        Number(/^\d+\.\d+\.(\d+)/.exec(kernel.release ?? "")?.[1] ?? 0) ||
        (assumption === "most" ? 255 : 0);
      return (
        (Math.floor(rank / 1000) << 16) + (Math.min(rank % 1000, 255) << 8) + Math.min(patch, 255)
      );
    },
    pageSize: () => 4096,
    possibleCpus: () => 1,
  };
}
