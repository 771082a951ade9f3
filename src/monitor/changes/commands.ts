// The commands of bpf(2): which change something, and where their attributes have objects and bytes.

import { bpf_cmd_names } from "../../uapi/bpf";
import * as attr from "../../uapi/bpf-attr";
import type { Field } from "../../uapi/layout";

export interface CommandFields {
  readonly changes?: true;
  /** It changes what runs on a hook. */
  readonly attaches?: true;
  /** The object of the call first. `result` is the fd that it gives. */
  readonly fds?: readonly (Field | "result")[];
  readonly text?: Field;
  readonly keys?: Field;
  readonly values?: Field;
  readonly count?: Field;
}

const { fields: element } = attr.map_elem_attr;
const { fields: batch } = attr.batch_attr;
const { fields: attach } = attr.prog_attach_attr;
const { fields: link } = attr.link_create_attr;
const { fields: update } = attr.link_update_attr;
const KEYED = { fds: [element.map_fd], keys: element.key };
const BATCH = { changes: true, fds: [batch.map_fd], keys: batch.keys, count: batch.count } as const;
const CREATES = { changes: true, fds: ["result"] } as const;
const ON_HOOK = { changes: true, attaches: true } as const;
const ATTACHES = {
  ...ON_HOOK,
  fds: [attach.attach_bpf_fd, attach.target_fd, attach.replace_bpf_fd],
} as const;
/** These attributes start with the fd of their object. */
const ON_ONE = { fds: [element.map_fd] };

const FIELDS: Readonly<Record<string, CommandFields>> = {
  map_create: CREATES,
  map_lookup_elem: KEYED,
  map_update_elem: { ...KEYED, changes: true, values: element.value },
  map_delete_elem: { ...KEYED, changes: true },
  map_lookup_and_delete_elem: { ...KEYED, changes: true, values: element.value },
  map_get_next_key: ON_ONE,
  map_freeze: { ...ON_ONE, changes: true },
  map_lookup_batch: { fds: BATCH.fds },
  map_lookup_and_delete_batch: { ...BATCH, values: batch.values },
  map_update_batch: { ...BATCH, values: batch.values },
  map_delete_batch: BATCH,
  prog_load: CREATES,
  btf_load: { changes: true },
  obj_pin: {
    changes: true,
    fds: [attr.obj_attr.fields.bpf_fd],
    text: attr.obj_attr.fields.pathname,
  },
  obj_get: { text: attr.obj_attr.fields.pathname },
  prog_attach: ATTACHES,
  prog_detach: ATTACHES,
  prog_test_run: ON_ONE,
  raw_tracepoint_open: {
    changes: true,
    fds: [attr.raw_tracepoint_attr.fields.prog_fd, "result"],
    text: attr.raw_tracepoint_attr.fields.name,
  },
  link_create: { ...ON_HOOK, fds: [link.prog_fd, "result", link.target_fd] },
  link_update: { ...ON_HOOK, fds: [update.link_fd, update.new_prog_fd] },
  link_detach: { ...ON_ONE, ...ON_HOOK },
  enable_stats: { changes: true },
  prog_bind_map: {
    changes: true,
    fds: [attr.prog_bind_map_attr.fields.map_fd, attr.prog_bind_map_attr.fields.prog_fd],
  },
  token_create: { changes: true },
  prog_assoc_struct_ops: {
    changes: true,
    fds: [
      attr.prog_assoc_struct_ops_attr.fields.map_fd,
      attr.prog_assoc_struct_ops_attr.fields.prog_fd,
    ],
  },
};

/** Those whose fields are known, by their numbers. */
export const COMMANDS: ReadonlyMap<number, CommandFields> = new Map(
  Object.entries(FIELDS).map(([name, it]) => [bpf_cmd_names.indexOf(name), it]),
);
