export default [
  {
    why: "without skeletons, or without CONFIG_KALLSYMS_ALL, bpftool cannot find who holds an object",
    applies: (reference) => !reference.hasPids,
    command: /./,
    mask: (text) =>
      text
        .replace(/\n\tpids .*/g, "")
        .replace(/,\s*"pids": ?\[(\{\s*"pid": ?\d+,\s*"comm": ?"(\\.|[^"])*"\s*\},?)*\s*\]/g, ""),
  },
  {
    why: "from Linux 6.18 on, bpftool lists a map without BTF with the btf_id of the map before it",
    applies: () => true,
    command: /^(-\w+ )*map( show| list)?$/,
    mask: (text) => text.replace(/\n\tbtf_id \d+(?!\d| )|btf_id \d+ {2}|,\s*"btf_id": ?\d+/g, ""),
  },
  {
    why: "before v7.6, prog load has no kernel_btf, and lists fewer keywords in its error",
    applies: (reference) => reference.minor < 6,
    command: /prog load/,
    mask: (text) => text.replace(/(expected no more arguments, 'type', 'map').*(, got)/, "$1$2"),
  },
];
