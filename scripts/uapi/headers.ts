export interface Module {
  readonly headers: readonly string[];
  /** Which macros and enumerators of those headers to keep. */
  readonly constants: RegExp;
  /** More constants by name, from files that the headers include. */
  readonly included?: readonly string[];
  readonly structs?: readonly string[];
  /** Enums to list by value, each with the prefix that its lower-case names lose. */
  readonly names?: Readonly<Record<string, string>>;
}

const list = (text: string): string[] => text.trim().split(/\s+/);

/** One entry per file in src/uapi. */
export const MODULES: Readonly<Record<string, Module>> = {
  bpf: {
    headers: ["linux/bpf.h", "linux/bpf_common.h"],
    constants: /^(BPF_(?!FUNC_|FIB_|TCP_|ADJ_|SOCK_OPS_|F_ADJ_)|MAX_BPF_|XDP_|TCX_|SK_)/,
    structs: list(`bpf_prog_info bpf_map_info bpf_btf_info bpf_link_info bpf_token_info
      bpf_iter_link_info bpf_func_info bpf_line_info bpf_insn_array_value bpf_common_attr`),
    names: {
      bpf_cmd: "BPF_",
      bpf_prog_type: "BPF_PROG_TYPE_",
      bpf_map_type: "BPF_MAP_TYPE_",
      bpf_attach_type: "BPF_",
      bpf_link_type: "BPF_LINK_TYPE_",
      bpf_func_id: "BPF_FUNC_",
    },
  },
  btf: { headers: ["linux/btf.h"], constants: /^BTF_(INT|KIND|VAR|FUNC)_/ },
  elf: {
    headers: ["elf.h"],
    constants:
      /^(ET_(REL|EXEC|DYN)|EM_(NONE|BPF|X86_64|AARCH64)|SH[TFN]_(?!MIPS|PARISC|ALPHA|ARM|IA_|SUNW|CSKY|RISCV)|ST[BTV]_[A-Z]+$|R_BPF_)/,
  },
  errno: { headers: ["asm-generic/errno-base.h", "asm-generic/errno.h"], constants: /^E[A-Z2]+$/ },
  "perf-event": {
    headers: ["linux/perf_event.h"],
    constants: /^PERF_(TYPE|COUNT|SAMPLE_(?!BRANCH)|FORMAT|EVENT_IOC|RECORD|FLAG|BPF_EVENT)/,
    structs: list("perf_event_attr perf_event_mmap_page perf_event_header"),
  },
  netlink: {
    headers: list(`linux/netlink.h linux/rtnetlink.h linux/if_link.h linux/pkt_cls.h
      linux/pkt_sched.h linux/tc_act/tc_bpf.h linux/netfilter.h linux/net_namespace.h`),
    constants:
      /^(NETLINK_|NLM_F_|NLMSG_(NOOP|ERROR|DONE)|NLMSGERR_|NLA_F_|RTM_\w+(LINK|QDISC|TCLASS|TFILTER)$|RTM_((GET|DEL)ACTION|GETNSID)$|NETNSA_(FD|NSID)$|IFLA_(IFNAME|XDP|LINKINFO|INFO_|EXT_MASK|LINK$|LINK_NETNSID|MASTER|NETKIT_(PRIMARY|POLICY))|RTEXT_|XDP_(FLAGS|ATTACHED)_|TCA_(KIND|OPTIONS|CHAIN$|ROOT_TAB|BPF_|ACT_|(U32|FLOWER|MATCHALL|BASIC|FW|ROUTE4|FLOW|CGROUP)_ACT$)|TC_H_|TC_ACT_|NF_INET_|NF_NETDEV_|NFPROTO_)/,
    structs: list("sockaddr_nl nlmsghdr nlmsgerr nlattr ifinfomsg tcmsg"),
  },
  "sock-diag": {
    headers: list("linux/sock_diag.h linux/inet_diag.h linux/unix_diag.h linux/tls.h"),
    constants:
      /^(SOCK_DIAG_|SK_DIAG_|INET_DIAG_(?!BC)|INET_ULP_|UDIAG_|UNIX_DIAG_|TLS_(INFO|CONF|1_)|TLS_CIPHER_(?!.*SIZE))/,
    structs: list("inet_diag_req_v2 inet_diag_msg unix_diag_req unix_diag_msg"),
  },
  socket: {
    headers: list("sys/socket.h netinet/in.h netinet/tcp.h asm/socket.h"),
    constants: /^(IPPROTO_(TCP|UDP)|TCP_ULP)$/,
    included:
      list(`AF_UNIX AF_INET AF_INET6 AF_NETLINK SOCK_STREAM SOCK_DGRAM SOCK_RAW SOCK_SEQPACKET
      SOCK_CLOEXEC SOL_NETLINK SOL_SOCKET
      SO_ATTACH_REUSEPORT_EBPF SO_DETACH_REUSEPORT_BPF MSG_TRUNC`),
  },

  system: {
    headers: list(`linux/capability.h linux/magic.h linux/mount.h linux/mman.h linux/time.h
      asm-generic/mman-common.h asm-generic/poll.h asm-generic/resource.h asm-generic/statfs.h
      linux/sockios.h asm-generic/ioctls.h asm-generic/termios.h`),
    constants:
      /^(CAP_(BPF|PERFMON|NET_ADMIN|SYS_ADMIN|SYSLOG)|_LINUX_CAPABILITY_VERSION_3|(BPF_FS|TRACEFS|DEBUGFS|CGROUP2_SUPER)_MAGIC|MS_(BIND|REC|PRIVATE)|PROT_(READ|WRITE)|MAP_(SHARED|PRIVATE|FIXED|FIXED_NOREPLACE)|CLOCK_(REALTIME|MONOTONIC|BOOTTIME)|POLL(IN|OUT|ERR|HUP|NVAL)|RLIMIT_(MEMLOCK|NOFILE)|SIOCGIF(NAME|INDEX)|TIOCGWINSZ)$/,
    structs: list("pollfd winsize __user_cap_header_struct __user_cap_data_struct"),
  },
};

/** The anonymous members of `union bpf_attr`, named after a field that only they hold. */
export const ANONYMOUS_ATTRS: Readonly<Record<string, string>> = {
  map_type: "map_create",
  next_key: "map_elem",
  insn_cnt: "prog_load",
  pathname: "obj",
  replace_bpf_fd: "prog_attach",
  next_id: "get_id",
  btf_log_buf: "btf_load",
};

export const SYSCALLS: readonly string[] = list(`bpf capget capset clock_gettime close fcntl
  getsockopt ioctl mmap mount munmap perf_event_open ppoll pread64 prlimit64 recvfrom sendto
  setsockopt socket bind umount2 write pidfd_open pidfd_getfd name_to_handle_at
  flock sched_getaffinity sched_setaffinity lseek setns add_key`);
