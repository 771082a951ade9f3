/** Every way in which the reference's output may differ from ours. `mask` is applied to both. */
export const DIFFERENCES = [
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
    why: "bpftool lists itself as a holder of the BTF that it opened by id",
    applies: (reference) => reference.hasPids,
    command: /^(-\w+ )*btf (show|list) id/,
    mask: (text) =>
      text
        .replace(/\n\tpids bpftool\(\d+\)$/m, "")
        .replace(/,\s*"pids": ?\[\{\s*"pid": ?\d+,\s*"comm": ?"bpftool"\s*\}\s*\]/, ""),
  },
  {
    why: "from Linux 6.18 on, bpftool lists a map without BTF with the btf_id of the map before it",
    applies: () => true,
    command: /^(-\w+ )*map( show| list)?$/,
    mask: (text) => text.replace(/\n\tbtf_id \d+(?!\d| )|btf_id \d+ {2}|,\s*"btf_id": ?\d+/g, ""),
  },
];
