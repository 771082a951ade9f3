const isOlder = (reference) => reference.minor < 7;
const C_DUMP = /\bb\w* d\w* .*\bf\w* c\b/;

export default [
  {
    why: "v7.5 does not mark fastcall kfuncs in a C header",
    applies: isOlder,
    command: C_DUMP,
    mask: (text) =>
      text.replace(/^#ifndef __bpf_fastcall\n.*?\n\n/gms, "").replaceAll("__bpf_fastcall ", ""),
  },
  {
    why: "v7.5 lists kfuncs by id, not by name",
    applies: isOlder,
    command: C_DUMP,
    mask: (text) => text.replace(/(^extern .*\n)+/gm, (lines) => lines.split(/^/m).sort().join("")),
  },
  {
    why: "v7.5 spells a type attribute as a type tag",
    applies: isOlder,
    command: C_DUMP,
    mask: (text) => text.replace(/btf_type_tag\("(address_space\(\d+\))"\)/g, "$1"),
  },
];
