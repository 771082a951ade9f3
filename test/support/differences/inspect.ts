const before77 = (reference) => reference.minor < 7;

export default [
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
];
