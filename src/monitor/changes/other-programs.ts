// The observers of the changes that do not come through bpf(2).

import * as asm from "../../insn/assemble";
import { FRAME_POINTER as FRAME } from "../../insn/effects";
import { copy } from "../../insn/tracing";
import { pathInFileSystem, RECORD, SUBJECT } from "../../trace/denials/details";
import {
  ARGUMENTS_AT,
  argument,
  gatherAtBreakpoint,
  gatherAtExit,
  UNSEEN_RESULT,
} from "../../trace/steps/call-site";
import * as bpf from "../../uapi/bpf";
import { ENOENT } from "../../uapi/errno";
import * as netlink from "../../uapi/netlink";
import { BPF_FS_MAGIC } from "../../uapi/system";
import { type ChangeSetup, CONTEXT, Draft, objectField } from "./draft";
import { CHANGE } from "./record";

export const RTM_NEWACTION = netlink.RTM_DELACTION - 1;
export const RTM_DELCHAIN = 101;
const REQUESTS = [
  ...[
    netlink.RTM_NEWLINK,
    netlink.RTM_SETLINK,
    netlink.RTM_NEWQDISC,
    netlink.RTM_DELQDISC,
    RTM_DELCHAIN,
  ],
  ...[netlink.RTM_NEWTFILTER, netlink.RTM_DELTFILTER, RTM_NEWACTION, netlink.RTM_DELACTION],
];
const RENAME_EXCHANGE = 2;
const DEVICE_NAME_BYTES = 16;
const LONGEST_ANSWER = 256;
const LARGEST_ERRNO = 4095;

const argumentsOf = (count: number): asm.Statement => [
  ...asm.moveRegister(CONTEXT, 1),
  ...copy([FRAME, ARGUMENTS_AT], 8 * count, [CONTEXT, 0]),
];

/** At the exit of `rtnetlink_rcv_msg`, which has the sk_buff, the request and a place for the kernel's words. */
export function requestProgram(setup: ChangeSetup): Buffer {
  const [draft, isWanted] = [new Draft(setup), new asm.Label()];
  const { fields, skip } = draft;
  return asm.assemble(
    ...[argumentsOf(4), argument(SUBJECT, 1), fields.load(2, 1, SUBJECT, "nlmsghdr.nlmsg_type")],
    ...[
      ...REQUESTS.map((it) => asm.jumpIf(bpf.BPF_JEQ, 1, it, isWanted)),
      asm.jump(skip),
      [isWanted],
    ],
    ...[
      setup.isForeign(skip),
      draft.begin("netlink"),
      argument(1, 3),
      asm.store(4, RECORD, CHANGE.result, 1),
    ],
    ...[
      argument(1, 0),
      fields.load(4, 1, 1, "sk_buff.sk", "sock.__sk_common.skc_net.net", "net.ns.inum"),
      asm.store(4, RECORD, CHANGE.netns, 1),
    ],
    ...[
      fields.load(4, 2, SUBJECT, "nlmsghdr.nlmsg_len"),
      asm.moveRegister(3, SUBJECT),
      draft.addBytes("first"),
    ],
    ...[
      argument(1, 2),
      fields.load(8, 3, 1, "netlink_ext_ack._msg"),
      asm.moveConstant(2, LONGEST_ANSWER),
    ],
    ...[asm.unless([3, bpf.BPF_JEQ, 0], draft.addBytes("second", true)), draft.end()],
  );
}

/** At the exit of `bpf_prog_get_type_dev`, by which XDP and tc get from an fd to its program. */
export function namingProgram(setup: ChangeSetup, argumentCount: number): Buffer {
  const draft = new Draft(setup);
  return asm.assemble(
    ...[
      argumentsOf(argumentCount + 1),
      argument(SUBJECT, argumentCount),
      asm.jumpIf(bpf.BPF_JGE, SUBJECT, -LARGEST_ERRNO, draft.skip),
    ],
    ...[
      setup.isForeign(draft.skip),
      draft.begin("program"),
      draft.describe("prog", 0),
      draft.end(),
    ],
  );
}

/** At the entry of `dev_change_xdp_fd`. A request without a mode means the driver's, if that has one. */
export function driverProgram(setup: ChangeSetup): Buffer {
  const draft = new Draft(setup);
  return asm.assemble(
    ...[argumentsOf(1), setup.isForeign(draft.skip), draft.begin("driver"), argument(SUBJECT, 0)],
    draft.fields.load(8, 1, SUBJECT, "net_device.netdev_ops", "net_device_ops.ndo_bpf"),
    ...[asm.store(8, RECORD, CHANGE.address, 1), draft.end()],
  );
}

/** At the entry of `__qdisc_destroy`. A request does not tell whether it changes a qdisc or takes its place. */
export function qdiscProgram(setup: ChangeSetup): Buffer {
  const draft = new Draft(setup);
  return asm.assemble(
    ...[argumentsOf(1), setup.isForeign(draft.skip), draft.begin("qdisc"), argument(SUBJECT, 0)],
    ...[
      draft.fields.load(4, 1, SUBJECT, "Qdisc.handle"),
      asm.store(4, RECORD, CHANGE.command, 1),
      draft.end(),
    ],
  );
}

/** At the entry of `unregister_netdevice_queue`, to which a device comes however it goes: with its peer, its group or its namespace. */
export function deviceProgram(setup: ChangeSetup): Buffer {
  const draft = new Draft(setup);
  const { fields } = draft;
  return asm.assemble(
    ...[argumentsOf(1), setup.isForeign(draft.skip), draft.begin("device"), argument(SUBJECT, 0)],
    ...[fields.load(4, 1, SUBJECT, "net_device.ifindex"), asm.store(4, RECORD, CHANGE.command, 1)],
    ...[
      fields.load(4, 1, SUBJECT, "net_device.nd_net.net", "net.ns.inum"),
      asm.store(4, RECORD, CHANGE.netns, 1),
    ],
    ...[
      asm.pointTo(3, SUBJECT, fields.offset("net_device.name")),
      asm.moveConstant(2, DEVICE_NAME_BYTES),
    ],
    ...[draft.addBytes("first", true), draft.end()],
  );
}

/**
 * At the entry of `simple_unlink`; or with `renameArguments`, at the exit of `simple_rename`, which ends with the new name and
 * the flags. Only its operations tell what an inode holds, so that is read as each kind.
 */
export function unpinProgram(setup: ChangeSetup, renameArguments?: number): Buffer {
  const draft = new Draft(setup);
  const { fields, skip } = draft;
  const ofDentry = (size: 4 | 8, register: number, ...path: string[]): asm.Statement[] => [
    argument(1, 1),
    fields.load(size, register, 1, ...path),
  ];
  const replaced = (count: number): asm.Statement[] => [
    ...[
      asm.moveRegister(CONTEXT, 1),
      asm.load(8, 1, CONTEXT, 8 * count),
      asm.jumpIf32(bpf.BPF_JNE, 1, 0, skip),
    ],
    ...[
      asm.load(8, 1, CONTEXT, 8 * (count - 1)),
      asm.jumpIf(bpf.BPF_JSET, 1, RENAME_EXCHANGE, skip),
    ],
    copy([FRAME, ARGUMENTS_AT + 8], 8, [CONTEXT, 8 * (count - 2)]),
  ];
  return asm.assemble(
    ...[
      ...(renameArguments ? replaced(renameArguments) : [argumentsOf(2)]),
      ...ofDentry(4, 1, "dentry.d_sb", "super_block.s_magic"),
      asm.jumpIf32(bpf.BPF_JNE, 1, BPF_FS_MAGIC, skip),
    ],
    ...[
      setup.isForeign(skip),
      draft.begin("unpin"),
      ...ofDentry(8, SUBJECT, "dentry.d_inode", "inode.i_private"),
    ],
    ...[
      asm.jumpIf(bpf.BPF_JEQ, SUBJECT, 0, skip),
      draft.describe("map", 0),
      draft.describe("prog", 1),
      draft.describe("link", 2),
    ],
    ...[...ofDentry(8, 1, "dentry.d_inode", "inode.i_op"), asm.store(8, RECORD, CHANGE.address, 1)],
    ...[
      ...ofDentry(4, 1, "dentry.d_sb", "super_block.s_dev"),
      asm.store(4, RECORD, CHANGE.command, 1),
    ],
    // The result is the number of names that the pin keeps. A rename has taken its own already.
    ...[
      ...ofDentry(4, 1, "dentry.d_inode", "inode.i_nlink"),
      asm.computeConstant(bpf.BPF_ADD, 1, renameArguments ? 0 : -1),
    ],
    asm.store(4, RECORD, CHANGE.result, 1),
    asm.storeConstant(1, RECORD, CHANGE.attributes, renameArguments ? 1 : 0),
    ...[argument(SUBJECT, 1), pathInFileSystem.code(fields, CHANGE.bytes)],
    ...[asm.storeConstant(4, RECORD, CHANGE.firstLength, pathInFileSystem.size), draft.end()],
  );
}

/** At the entry of `bpf_link_release`. A link that nothing else holds ends with its file. */
export function closeProgram(setup: ChangeSetup): Buffer {
  const draft = new Draft(setup);
  const { fields, skip } = draft;
  return asm.assemble(
    ...[
      argumentsOf(2),
      argument(1, 1),
      fields.load(8, SUBJECT, 1, "file.private_data"),
      fields.load(8, 1, SUBJECT, "bpf_link.refcnt"),
    ],
    // A link whose attaching has failed has no id.
    ...[
      asm.jumpIf(bpf.BPF_JNE, 1, 1, skip),
      fields.load(8, 1, SUBJECT, "bpf_link.prog"),
      asm.jumpIf(bpf.BPF_JEQ, 1, 0, skip),
    ],
    ...[setup.isForeign(skip), draft.begin("close"), draft.describe("link", 0), draft.end()],
  );
}

export interface WriteHook {
  readonly command: typeof bpf.BPF_MAP_UPDATE_ELEM | typeof bpf.BPF_MAP_DELETE_ELEM;
  readonly address: bigint;
  /** The kernel's own code, from which bpf(2) and the helpers call. */
  readonly core: readonly [start: bigint, end: bigint];
}

/** On a map's function that a program calls: at its exit, or without `argumentCount`, at a breakpoint. */
export function writeProgram(
  setup: ChangeSetup,
  { command, address, core: [start, end] }: WriteHook,
  argumentCount?: number,
): Buffer {
  const draft = new Draft(setup);
  const { skip } = draft;
  const [RETURN_AT, RESULT_AT, outside] = [-48, -56, new asm.Label()];
  const gather =
    argumentCount === undefined
      ? [gatherAtBreakpoint(CONTEXT), argument(0, 3), asm.moveConstant(1, UNSEEN_RESULT)]
      : [gatherAtExit(CONTEXT, argumentCount, address)];
  const bytes = (run: "first" | "second", index: number): asm.Statement[] => [
    ...[asm.load(4, 2, RECORD, objectField(0, run)), argument(3, index), draft.addBytes(run)],
  ];
  return asm.assemble(
    ...[
      asm.moveRegister(CONTEXT, 1),
      ...gather,
      asm.store(8, FRAME, RETURN_AT, 0),
      asm.store(8, FRAME, RESULT_AT, 1),
    ],
    setup.onlyFailures ? asm.jumpIf32(bpf.BPF_JSGE, 1, 0, skip) : [],
    command === bpf.BPF_MAP_DELETE_ELEM ? asm.jumpIf32(bpf.BPF_JEQ, 1, -ENOENT, skip) : [],
    ...[
      asm.loadNumber(2, start),
      asm.jumpIfRegisters(bpf.BPF_JLT, 0, 2, outside),
      asm.loadNumber(2, end),
      asm.jumpIfRegisters(bpf.BPF_JLT, 0, 2, skip),
    ],
    ...[[outside], argument(SUBJECT, 0), draft.skipOtherMaps()],
    ...[
      draft.begin("write"),
      draft.describe("map", 0),
      asm.storeConstant(4, RECORD, CHANGE.command, command),
    ],
    ...[
      asm.load(8, 1, FRAME, RETURN_AT),
      asm.store(8, RECORD, CHANGE.address, 1),
      asm.load(8, 1, FRAME, RESULT_AT),
      asm.store(4, RECORD, CHANGE.result, 1),
    ],
    ...[
      ...bytes("first", 1),
      ...(command === bpf.BPF_MAP_UPDATE_ELEM ? bytes("second", 2) : []),
      draft.end(),
    ],
  );
}

/** At the exit of `htab_lru_map_delete_node`, which has the map and a node within an element, and tells whether that has gone. */
export function evictionProgram(setup: ChangeSetup): Buffer {
  const draft = new Draft(setup);
  const { fields, skip } = draft;
  const key = [
    argument(3, 1),
    asm.computeConstant(
      bpf.BPF_ADD,
      3,
      fields.offset("htab_elem.key") - fields.offset("htab_elem.lru_node"),
    ),
  ];
  return asm.assemble(
    ...[
      argumentsOf(3),
      argument(1, 2),
      asm.computeConstant(bpf.BPF_AND, 1, 0xff),
      asm.jumpIf(bpf.BPF_JEQ, 1, 0, skip),
      argument(SUBJECT, 0),
    ],
    ...[draft.skipOtherMaps(), draft.begin("eviction"), draft.describe("map", 0)],
    ...[
      asm.load(4, 2, RECORD, objectField(0, "first")),
      ...key,
      draft.addBytes("first"),
      draft.end(),
    ],
  );
}
