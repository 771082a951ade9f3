// What each JSON member of a snapshot must look like. Each is built when it is first wanted.

import * as v from "valibot";
import { listOf, members, type Schema, shape } from "../../base/stored-json";
import { printable } from "../../text/printable";

type Part = Record<string, Schema>;

const count = (): Schema => v.pipe(v.number(), v.safeInteger());
/** The kernel's or tsbpf's own, which is printed as it is. A text may be anybody's. */
const word = (): Schema =>
  v.pipe(
    v.string(),
    v.check((it) => printable(it) === it),
  );
const hex = (): Schema => v.pipe(v.string(), v.regex(/^[\da-f]*$/));
/** Up to where a Date ends. */
const time = (bits: number): Schema =>
  v.pipe(
    v.number(),
    v.safeInteger(),
    v.check((it) => Math.abs(it) < 2 ** bits),
  );
/** A name, or the number of something that is newer than tsbpf. */
const nameOrNumber = (): Schema => v.union([word(), v.bigint(), count()]);

export const counts = (names: string): Part => members(count(), names);
export const words = (names: string): Part => members(word(), names);
export const texts = (names: string): Part => members(v.string(), names);
export const bigs = (names: string): Part => members(v.bigint(), names);
export const flags = (names: string): Part => members(v.boolean(), names);
const countLists = (names: string): Part => members(v.array(count()), names);
const wordLists = (names: string): Part => members(v.array(word()), names);
const textLists = (names: string): Part => members(v.array(v.string()), names);
const oneOf = (name: string, choices: string): Part =>
  members(v.picklist(choices.split(" ")), name);
const maybeWord = (): Schema => v.nullable(word());

export const processForm = (): Schema =>
  shape(counts("pid"), texts("comm pod? pod_name? container? unit?"));
export const filterForm = (): Schema => shape(counts("ifindex parent handle info chain"));
const namespace = (): Schema =>
  shape(counts("inode fd?"), texts("name?"), flags("own"), members(processForm(), "process?"));
const device = (): Part => ({ ...counts("netns ifindex"), ...texts("name") });
const tcProgram = (): Part => ({ ...texts("name?"), ...counts("id?") });

/** An object whose `kind` chooses its other members. */
export function byKind(kinds: Record<string, readonly Part[]>): Schema {
  const forms = Object.entries(kinds).map(([kind, parts]) =>
    v.object(Object.assign({ kind: v.literal(kind) }, ...parts)),
  );
  return v.variant("kind", forms);
}

function hook(): Schema {
  const on = { device: shape(device()) };
  return byKind({
    xdp: [on, words("mode?")],
    tcx: [on, oneOf("side", "ingress egress")],
    netkit: [on, oneOf("side", "primary peer")],
    tc: [on, texts("parent"), flags("isAction directAction?"), { filter: filterForm() }],
    tc_action: [counts("netns index")],
    netns: [texts("type"), counts("netns")],
    cgroup: [texts("type path? mount?"), bigs("id"), counts("flags?")],
    netfilter: [counts("family number priority?")],
    map: [texts("type slot?"), counts("mapId")],
    program: [texts("type symbol"), counts("programId")],
    kernel: [texts("type symbol"), bigs("offset?"), counts("functions?")],
    file: [texts("type path"), bigs("offset?")],
    event: [counts("type"), bigs("config")],
  });
}

/** `own` has the members that an earlier version stored in another way. */
export function machineForm(own?: Part): Schema {
  const object = { ...oneOf("kind", "program map link"), ...counts("id") };
  const process = processForm();
  return shape(texts("hostname kernel bootId"), flags("countsRuns?"), textLists("unseen"), {
    time: time(47),
    programs: listOf(
      counts("id uid loadedAt memory? references?"),
      words("type tag"),
      texts("name"),
      bigs("runs runTimeNs recursionMisses"),
      countLists("mapIds chainActions? returns?"),
      wordLists("calls?"),
      members(listOf(counts("mapId slot")), "tailCalls?"),
    ),
    maps: listOf(
      counts("id keySize valueSize maxEntries flags memory? entries? unread? references?"),
      words("type constantsHash?"),
      texts("name"),
      flags("frozen"),
      oneOf("estimated?", "roughly at_least"),
    ),
    links: listOf(
      counts("id programId structOpsMapId? iteratedMapId?"),
      words("type"),
      flags("detached"),
      members(hook(), "hook?"),
    ),
    attachments: listOf(
      counts("programId linkId?"),
      { hook: hook() },
      members(process, "process?"),
    ),
    slots: listOf(
      counts("mapId id ifindex?"),
      oneOf("kind", "map program"),
      oneOf("relation", "tail_call contains runs"),
      words("slot"),
    ),
    pins: listOf(
      object,
      texts("path unremovable? inode?"),
      words("pathHex?"),
      members(shape(texts("path"), { process }), "foreign?"),
    ),
    holds: listOf(object, { process }),
    registrations: listOf(counts("mapId"), words("ops"), texts("qdisc?")),
    namespaces: v.array(namespace()),
    devices: listOf(
      device(),
      texts("kind?"),
      counts("master?"),
      members(shape(device()), "peer? lower?"),
      textLists("qdiscs?"),
      {
        netkit: v.optional(shape(flags("isPrimary"), counts("policy"))),
        filters: listOf(tcProgram(), texts("kind classifier"), flags("isDirectAction"), {
          address: filterForm(),
          actions: v.optional(listOf(tcProgram(), texts("kind"))),
        }),
      },
    ),
    ...own,
  });
}

function devicePrograms(): Part {
  const on = { ...texts("devname pod?"), ...counts("ifindex") };
  const behind = members(listOf(counts("id"), texts("name function")), "members?");
  return {
    xdp: listOf(
      on,
      behind,
      words("mode?"),
      counts("id?"),
      members(listOf(words("mode"), counts("id")), "multi_attachments?"),
    ),
    tc: v.array(
      v.union([
        shape(
          on,
          behind,
          texts("kind name?"),
          counts("prog_id link_id"),
          countLists("prog_flags link_flags"),
        ),
        shape(
          on,
          behind,
          tcProgram(),
          texts("kind classifier?"),
          members(listOf(tcProgram()), "act?"),
          {
            prog_id: v.optional(v.never()),
          },
        ),
      ]),
    ),
  };
}

export function listingsForm(): Schema {
  const pids = members(listOf(counts("pid"), texts("comm")), "pids?");
  const held = { ...textLists("pinned?"), ...pids };
  const bound = members(
    shape(counts("ifindex"), bigs("ns_dev ns_inode"), texts("ifname?")),
    "dev?",
  );
  const typedBytes = { ...counts("type"), bytes: hex() };
  return shape(textLists("networksUnseen"), texts("cgroupRoot?"), {
    programs: listOf(
      counts("id bytes_xlated uid? bytes_jited? bytes_memlock? btf_id?"),
      bigs("run_time_ns? run_cnt? recursion_misses?"),
      flags("gpl_compatible orphaned jited"),
      { ...held, ...bound, ...words("tag"), ...texts("name?"), ...countLists("map_ids?") },
      { type: nameOrNumber(), loaded_at: v.optional(time(37)) },
    ),
    metadata: listOf(counts("programId btfId"), texts("name"), typedBytes),
    maps: listOf(
      counts("id flags bytes_key bytes_value max_entries frozen bytes_memlock? btf_id?"),
      { ...held, ...bound, ...words("name?"), ...flags("owner_jited?") },
      members(nameOrNumber(), "type owner_prog_type?"),
    ),
    mapNames: listOf(counts("id"), textLists("names")),
    links: listOf(
      counts("id prog_id netns_ino? map_id? tid? pid? ifindex? pf? hook? prio? flags?"),
      counts("target_obj_id? target_btf_id? btf_obj_id? func_cnt?"),
      bigs("cookie? cgroup_id? addr? missed? ref_ctr_offset?"),
      members(nameOrNumber(), "type attach_type? prog_type? event_type? event_config? offset?"),
      words("target_name? order? tp_name? func? tracepoint?"),
      { ...texts("devname? file? path?"), ...held, ...flags("retprobe?") },
      members(
        listOf(
          bigs("cookie addr? offset? ref_ctr_offset?"),
          counts("id?"),
          words("func?"),
          members(maybeWord(), "module?"),
        ),
        "funcs?",
      ),
    ),
    btf: listOf(
      counts("id size"),
      countLists("prog_ids map_ids"),
      pids,
      flags("kernel"),
      words("name?"),
    ),
    networks: listOf(textLists("devices"), devicePrograms(), {
      netns: namespace(),
      flow_dissector: listOf(counts("id")),
      netfilter: v.optional(listOf(counts("pf hook prio flags id"))),
      host_end: v.optional(shape(devicePrograms())),
    }),
    cgroups: listOf(texts("cgroup"), counts("depth"), {
      programs: listOf(
        counts("id attach_btf_obj_id attach_btf_id"),
        texts("attach_type name attach_flags? attach_btf_name?"),
      ),
    }),
    cgroupOrders: v.optional(
      listOf(texts("cgroup"), {
        records: listOf(counts("id"), texts("attach_type name attach_btf_name? overridden_by?"), {
          order: v.nullable(count()),
          ...members(v.nullable(v.string()), "attach_flags cgroup"),
        }),
      }),
    ),
    perf: listOf(
      counts("pid fd prog_id"),
      words("fd_type tracepoint? func?"),
      bigs("offset? addr?"),
      texts("filename?"),
    ),
    structOps: listOf(counts("id"), words("name kernel_struct_ops")),
    sockets: listOf(
      bigs("cookie?"),
      counts("inode? uid?"),
      texts("family? protocol? state? unknown?"),
      {
        ...members(shape(texts("address"), counts("port?")), "local? remote?"),
        tls: v.optional(shape()),
        maps: listOf(counts("id"), texts("type name"), {
          key: v.optional(v.union([v.array(word()), count()])),
          value: v.optional(v.union([v.array(word()), shape(typedBytes)])),
        }),
      },
    ),
    tokens: listOf(
      texts("token_info"),
      wordLists("allowed_cmds allowed_maps allowed_progs allowed_attachs"),
    ),
  });
}

export function codeForm(): Schema {
  return shape(bigs("callBase"), {
    prototypes: listOf(counts("index"), texts("text")),
    lines: listOf(counts("position line column"), texts("text file")),
    functionAddresses: v.array(v.bigint()),
    symbols: listOf(bigs("address"), words("name")),
  });
}

export function featuresForm(): Schema {
  const table = (value: Schema): Schema => v.record(v.pipe(v.string(), v.regex(/^\w+$/)), value);
  return shape({
    system: v.optional(
      shape({ sysctls: v.optional(table(count())), options: v.optional(table(maybeWord())) }),
    ),
    bpf: v.optional(
      shape(members(table(v.boolean()), "mapTypes instructions"), wordLists("helpersTried"), {
        programTypes: listOf(words("name"), flags("supported"), wordLists("helpers")),
      }),
    ),
  });
}

export function omissionsForm(): Schema {
  return v.array(v.string());
}
