// What each JSON member of a snapshot must look like.

import { type Form, members, oneOf } from "./json";

const counts = (names: string): Record<string, Form> => members("count", names);
const words = (names: string): Record<string, Form> => members("word", names);
const texts = (names: string): Record<string, Form> => members("text", names);
const bigs = (names: string): Record<string, Form> => members("big", names);
const flags = (names: string): Record<string, Form> => members("flag", names);
const memberOf = (value: unknown, name: string): unknown =>
  (value as Record<string, unknown> | null)?.[name];

/** A name, or the number of something that is newer than tsbpf. */
const NAME_OR_NUMBER: Form = (it) =>
  typeof it === "string" ? "word" : typeof it === "bigint" ? "big" : "count";
/** In seconds, up to where a Date ends. */
const TIME: Form = (it) => (Math.abs(it as number) < 2 ** 37 ? "count" : undefined);
const HEX: Form = (it) => (typeof it === "string" && /^[\da-f]*$/.test(it) ? "word" : undefined);
const OBJECT = { kind: oneOf("program", "map", "link"), id: "count" } as const;
const PROCESS = { ...counts("pid"), ...texts("comm pod? container? unit?") };
const NAMESPACE = {
  ...counts("inode fd?"),
  ...texts("name?"),
  ...flags("own"),
  "process?": PROCESS,
};
const HOOK = texts("type target");
const DEVICE = { ...counts("netns ifindex"), ...texts("device") };
const SITES = new Map<unknown, Form>([
  ["xdp", { ...DEVICE, ...words("mode") }],
  ["tcx", DEVICE],
  ["netkit", DEVICE],
  [
    "tc",
    { ...DEVICE, ...flags("directAction?"), filter: counts("ifindex parent handle info chain") },
  ],
  ["flow_dissector", counts("netns")],
  ["cgroup", { ...texts("path"), ...bigs("cgroupId") }],
  ["perf", { process: PROCESS }],
]);

export const MACHINE_FORM: Form = {
  time: (it) => (Math.abs(it as number) < 2 ** 47 ? "count" : undefined),
  ...texts("hostname kernel bootId"),
  ...flags("measuresMaps?"),
  programs: [
    {
      ...counts("id uid loadedAt memory?"),
      ...words("type tag"),
      ...texts("name"),
      ...bigs("runs runTimeNs recursionMisses"),
      mapIds: ["count"],
      "calls?": ["word"],
    },
  ],
  maps: [
    {
      ...counts("id keySize valueSize maxEntries flags memory? entries? unread?"),
      ...words("type name constantsHash?"),
      ...flags("frozen"),
      "estimated?": oneOf("roughly", "at_least"),
    },
  ],
  links: [
    {
      ...counts("id programId structOpsMapId? iteratedMapId?"),
      ...words("type"),
      ...flags("detached"),
      "hook?": HOOK,
      "parent?": { kind: oneOf("map", "program"), id: "count" },
    },
  ],
  attachments: [
    { ...counts("programId linkId?"), hook: HOOK, site: (it) => SITES.get(memberOf(it, "kind")) },
  ],
  slots: [
    {
      ...counts("mapId id"),
      kind: oneOf("map", "program"),
      relation: oneOf("tail_call", "contains", "runs"),
      slot: "word",
    },
  ],
  pins: [
    {
      ...OBJECT,
      ...texts("path unremovable?"),
      "pathHex?": "word",
      "foreign?": { path: "text", process: PROCESS },
    },
  ],
  holds: [{ ...OBJECT, process: PROCESS }],
  registrations: [{ mapId: "count", ops: "word" }],
  namespaces: [NAMESPACE],
  unseen: ["text"],
};

const HOLDERS: Form = [{ pid: "count", comm: "text" }];
const REFERENCES = { "pinned?": ["text"], "pids?": HOLDERS } as const;
const BOUND = { "dev?": { ...counts("ifindex"), ...bigs("ns_dev ns_inode"), ...texts("ifname?") } };
const ON_DEVICE = { ...texts("devname"), ...counts("ifindex") };
const TC_PROGRAM = { ...texts("name?"), ...counts("id?") };
const TCX = {
  ...ON_DEVICE,
  ...texts("kind name?"),
  ...counts("prog_id link_id"),
  ...members(["count"], "prog_flags link_flags"),
};
const ENDPOINT = { address: "text", "port?": "count" } as const;
const BYTES_OR_NUMBER: Form = (it) => (Array.isArray(it) ? ["word"] : "count");

export const LISTING_FORMS = {
  programs: [
    {
      ...counts("id bytes_xlated uid? bytes_jited? bytes_memlock? btf_id?"),
      ...bigs("run_time_ns? run_cnt? recursion_misses?"),
      ...flags("gpl_compatible orphaned jited"),
      ...{ ...REFERENCES, ...BOUND, type: NAME_OR_NUMBER, tag: "word", "name?": "text" },
      ...{ "loaded_at?": TIME, "map_ids?": ["count"] },
    },
  ],
  metadata: [{ ...counts("programId btfId type"), name: "text", bytes: HEX }],
  maps: [
    {
      ...counts("id flags bytes_key bytes_value max_entries frozen bytes_memlock? btf_id?"),
      ...{ ...REFERENCES, ...BOUND, "name?": "word", "owner_jited?": "flag" },
      ...members(NAME_OR_NUMBER, "type owner_prog_type?"),
    },
  ],
  mapNames: [{ id: "count", names: ["text"] }],
  links: [
    {
      ...counts(
        "id prog_id netns_ino? map_id? tid? pid? ifindex? pf? hook? prio? flags? target_obj_id? target_btf_id? btf_obj_id? func_cnt?",
      ),
      ...bigs("cookie? cgroup_id? addr? missed? ref_ctr_offset?"),
      ...members(NAME_OR_NUMBER, "type attach_type? prog_type? event_type? event_config? offset?"),
      ...words("target_name? order? tp_name? func? tracepoint?"),
      ...texts("devname? file? path?"),
      ...{ ...REFERENCES, "retprobe?": "flag" },
      "funcs?": [
        {
          ...bigs("cookie addr? offset? ref_ctr_offset?"),
          "id?": "count",
          "func?": "word",
          "module?": (it) => (it === null ? "any" : "word"),
        },
      ],
    },
  ],
  btf: [
    {
      ...counts("id size"),
      ...members(["count"], "prog_ids map_ids"),
      "pids?": HOLDERS,
      kernel: "flag",
      "name?": "word",
    },
  ],
  networks: [
    {
      netns: NAMESPACE,
      devices: ["text"],
      xdp: [
        {
          ...ON_DEVICE,
          "mode?": "word",
          "id?": "count",
          "multi_attachments?": [{ mode: "word", id: "count" }],
        },
      ],
      tc: [
        (it) =>
          memberOf(it, "prog_id") === undefined
            ? { ...ON_DEVICE, ...TC_PROGRAM, kind: "text", "act?": [TC_PROGRAM] }
            : TCX,
      ],
      flow_dissector: [counts("id")],
      "netfilter?": [counts("pf hook prio flags id")],
    },
  ],
  networksUnseen: ["text"],
  "cgroupRoot?": "text",
  cgroups: [
    {
      ...{ cgroup: "text", depth: "count" },
      programs: [
        {
          ...counts("id attach_btf_obj_id attach_btf_id"),
          ...texts("attach_type name attach_flags? attach_btf_name?"),
        },
      ],
    },
  ],
  perf: [
    {
      ...counts("pid fd prog_id"),
      ...words("fd_type tracepoint? func?"),
      ...bigs("offset? addr?"),
      "filename?": "text",
    },
  ],
  structOps: [{ id: "count", ...words("name kernel_struct_ops") }],
  sockets: [
    {
      ...{
        ...bigs("cookie?"),
        ...counts("inode? uid?"),
        ...texts("family? protocol? state? unknown?"),
      },
      ...{ ...members(ENDPOINT, "local? remote?"), "tls?": {} },
      maps: [
        {
          ...{ ...counts("id"), ...texts("type name"), "key?": BYTES_OR_NUMBER },
          "value?": (it) => (Array.isArray(it) ? ["word"] : { type: "count", bytes: HEX }),
        },
      ],
    },
  ],
  tokens: [
    {
      token_info: "text",
      ...members(["word"], "allowed_cmds allowed_maps allowed_progs allowed_attachs"),
    },
  ],
} satisfies Form;

export const CODE_FORM: Form = {
  prototypes: [{ index: "count", text: "text" }],
  lines: [{ ...counts("position line column"), ...texts("text file") }],
  functionAddresses: ["big"],
  callBase: "big",
  symbols: [{ address: "big", name: "word" }],
};

/** An object whose names are words, and whose values all have one form. */
const table =
  (form: Form): Form =>
  (it) => {
    const names = Object.keys(it ?? {});
    const isPlain = names.every((name) => /^\w+$/.test(name));
    return isPlain ? Object.fromEntries(names.map((name) => [name, form])) : undefined;
  };

export const FEATURES_FORM: Form = {
  "system?": {
    "sysctls?": table("count"),
    "options?": table((it) => (it === null ? "any" : "word")),
  },
  "bpf?": {
    programTypes: [{ name: "word", supported: "flag", helpers: ["word"] }],
    ...{ mapTypes: table("flag"), helpersTried: ["word"], instructions: table("flag") },
  },
};
