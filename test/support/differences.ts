const before77 = (reference) => reference.minor < 7;
const C_DUMP = /\bb\w* d\w* .*\bf\w* c\b/;
const LINK_LISTING = /^(-\w+ )*link( show| list|$)/;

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
  {
    why: "v7.5 does not mark fastcall kfuncs in a C header",
    applies: before77,
    command: C_DUMP,
    mask: (text) =>
      text.replace(/^#ifndef __bpf_fastcall\n.*?\n\n/gms, "").replaceAll("__bpf_fastcall ", ""),
  },
  {
    why: "v7.5 lists kfuncs by id, not by name",
    applies: before77,
    command: C_DUMP,
    mask: (text) => text.replace(/(^extern .*\n)+/gm, (lines) => lines.split(/^/m).sort().join("")),
  },
  {
    why: "v7.5 spells a type attribute as a type tag",
    applies: before77,
    command: C_DUMP,
    mask: (text) => text.replace(/btf_type_tag\("(address_space\(\d+\))"\)/g, "$1"),
  },
  {
    why: "bpftool 7.5 does not probe for insn_array maps or for version 4 of the instruction set",
    applies: before77,
    command: /^(-\w+ )*feature/,
    mask: (text) =>
      text
        .replace(/,\s*"have_(insn_array_map_type|v4_isa_extension)": ?\w+/g, "")
        .replace(/^.*(insn_array is|INSN_ARRAY_MAP|ISA extension v4|V4_ISA).*\n/gm, ""),
  },
  {
    why: "bpftool 7.5 does not know the latest map and attach types",
    applies: before77,
    command: /^(-\w+ )*feature list/,
    mask: (text) =>
      text.replace(
        /,"(insn_array|trace_uprobe_session|trace_fsession)"|^(insn_array|trace_uprobe_session|trace_fsession)\n/gm,
        "",
      ),
  },
  {
    why: "bpftool 7.5 draws a second edge from a block that ends in a call",
    applies: before77,
    command: /dump xlated .*visual/,
    mask: (text) => text.replace(/^(\tfn_.* -> .*\n)\1/gm, "$1"),
  },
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
