import { ifPossible } from "../base/errors";
import { readTextIfPossible } from "../file/input";
import { kernelConfigText } from "../host/kernel/kconfig";
import { isOnFileSystem } from "../host/mounts";
import { configValue } from "../text/kconfig";

const PROC_SUPER_MAGIC = 0x9fa0;

const SYSCTLS = {
  unprivileged_bpf_disabled: "kernel",
  bpf_jit_enable: "net/core",
  bpf_jit_harden: "net/core",
  bpf_jit_kallsyms: "net/core",
  bpf_jit_limit: "net/core",
};

export type BpfSysctl = keyof typeof SYSCTLS;

/** Stands for a sysctl that cannot be read. Those of the JIT exist only in the first namespace. */
export const UNREADABLE = -1;

/** The options that bpftool reports, in its order. */
const CONFIG_OPTIONS = `BPF BPF_SYSCALL HAVE_EBPF_JIT BPF_JIT BPF_JIT_ALWAYS_ON DEBUG_INFO_BTF
  DEBUG_INFO_BTF_MODULES CGROUPS CGROUP_BPF CGROUP_NET_CLASSID SOCK_CGROUP_DATA BPF_EVENTS
  KPROBE_EVENTS UPROBE_EVENTS TRACING FTRACE_SYSCALLS FUNCTION_ERROR_INJECTION BPF_KPROBE_OVERRIDE
  NET XDP_SOCKETS LWTUNNEL_BPF NET_ACT_BPF NET_CLS_BPF NET_CLS_ACT NET_SCH_INGRESS XFRM
  IP_ROUTE_CLASSID IPV6_SEG6_BPF BPF_LIRC_MODE2 BPF_STREAM_PARSER NETFILTER_XT_MATCH_BPF TEST_BPF HZ`;

export interface SystemConfig {
  /** Undefined if /proc is not mounted. */
  readonly sysctls: Readonly<Record<BpfSysctl, number>> | undefined;
  /** Null for an option that is not set. Undefined if the kernel's configuration is not found. */
  readonly options: Readonly<Record<string, string | null>> | undefined;
}

export function probeSystemConfig(): SystemConfig {
  const config = ifPossible(kernelConfigText);
  const names = CONFIG_OPTIONS.split(/\s+/).map((name) => `CONFIG_${name}`);
  return {
    sysctls: isOnFileSystem("/proc", PROC_SUPER_MAGIC) ? readSysctls() : undefined,
    options:
      config === undefined
        ? undefined
        : Object.fromEntries(names.map((name) => [name, configValue(config, name) ?? null])),
  };
}

function readSysctls(): Record<BpfSysctl, number> {
  const entries = Object.entries(SYSCTLS).map(([name, directory]) => {
    const text = readTextIfPossible(`/proc/sys/${directory}/${name}`) ?? "";
    return [name, /^-?\d+\n/.test(text) ? Number.parseInt(text, 10) : UNREADABLE];
  });
  return Object.fromEntries(entries);
}
