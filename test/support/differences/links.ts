const LINK_LISTING = /^(-\w+ )*link( show| list|$)/;
const before77 = (reference) => reference.minor < 7;

export default [
  {
    why: "bpftool 7.5 does not print the cookies of raw tracepoint and tracing links",
    applies: before77,
    command: LINK_LISTING,
    mask: (text) =>
      text
        .replace(/("(?:tp_name|target_btf_id)": ?[^,}\s]+),\s*"cookie": ?\d+/g, "$1")
        .replace(/(\ttp '.*' {2})cookie \d+ {2}|\n\tcookie \d+ {2}/g, "$1"),
  },
  {
    why: "bpftool 7.5 does not print a single uprobe's ref_ctr_offset",
    applies: before77,
    command: LINK_LISTING,
    mask: (text) =>
      text
        .replace(/("cookie": ?\d+),\s*"ref_ctr_offset": ?\d+/g, "$1")
        .replace(/ref_ctr_offset 0x\w+ {2}/g, ""),
  },
  {
    why: "bpftool 7.5 leaves out a kprobe.multi site that follows an ENDBR, 4 bytes into a function",
    applies: before77,
    command: LINK_LISTING,
    mask: (text) =>
      text
        .replace(/\n\tffff[\da-f]{11}4 .*/g, "")
        .replace(/\{\s*"addr": ?(\d+),\s*"func"[^}]*\},?/g, (site, address) =>
          BigInt(address) % 16n === 4n ? "" : site,
        ),
  },
];
