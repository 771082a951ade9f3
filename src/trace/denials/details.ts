// What a refused operation was about: the code that records it, and the reading of that record.

import { readCString } from "../../base/bytes";
import type { Btf } from "../../btf/btf";
import type { TypeId } from "../../btf/types";
import { readTextIfPossible } from "../../file/input";
import * as asm from "../../insn/assemble";
import { FRAME_POINTER as FRAME } from "../../insn/effects";
import { copy, copyString, type FieldReader } from "../../insn/tracing";
import { ETHER_TYPES, protocolName } from "../../packet/protocols";
import { addressText } from "../../text/address";
import * as bpf from "../../uapi/bpf";

/** Such as `address`, `port` and `proto`; `path`; or the numbers that an LSM hook is given, by their names. */
export type DenialDetails = Readonly<Record<string, string | number>>;

/** The event; what is described, which a detail may change; and one more that outlasts calls. */
export const [RECORD, SUBJECT, SPARE] = [7, 8, 9];
const MOUNT_AT = -32;

export interface Detail {
  readonly size: number;
  /** Writes at an offset in the event. */
  code(fields: FieldReader, at: number): asm.Statement;
  read(bytes: Buffer): DenialDetails;
}

const [AF_UNIX, AF_INET, AF_INET6] = [1, 2, 10];
const SOCKET_ADDRESS_BYTES = 112;
const [NAME_BYTES, MOST_NAMES] = [96, 24];
const SYSCTL_DEPTH = 8;
const SOCKET_TYPES: Readonly<Record<number, string>> = {
  1: "stream",
  2: "dgram",
  3: "raw",
  5: "seqpacket",
};
const FAMILIES: Readonly<Record<number, string>> = {
  1: "unix",
  2: "inet",
  10: "inet6",
  16: "netlink",
  17: "packet",
};

/** Describes what the pointers along `path` lead to. */
export function behind(path: string[], detail: Detail): Detail {
  return {
    ...detail,
    code: (fields, at) => [
      ...fields.load(8, SUBJECT, SUBJECT, ...path),
      ...detail.code(fields, at),
    ],
  };
}

/** Fields of the subject, each with its size. */
function numbers(
  sizes: Readonly<Record<string, 2 | 4>>,
  read: (values: number[]) => DenialDetails,
): Detail {
  const all = Object.entries(sizes);
  return {
    size: 8 * all.length,
    code: (fields, at) =>
      all.flatMap(([field, size], i) => [
        ...fields.load(size, 1, SUBJECT, field),
        ...asm.store(8, RECORD, at + 8 * i, 1),
      ]),
    read: (bytes) => read(all.map((_, i) => bytes.readInt32LE(8 * i))),
  };
}

export const socketAddress: Detail = {
  size: SOCKET_ADDRESS_BYTES,
  code: (_, at) => copy([RECORD, at], SOCKET_ADDRESS_BYTES, [SUBJECT, 0]),
  read(bytes): DenialDetails {
    const [family, port] = [bytes.readUInt16LE(0), bytes.readUInt16BE(2)];
    if (family === AF_INET) return { address: addressText("ipv4", bytes.subarray(4, 8)), port };
    if (family === AF_INET6) return { address: addressText("ipv6", bytes.subarray(8, 24)), port };
    if (family === AF_UNIX)
      return { path: bytes[2] ? readCString(bytes, 2) : `@${readCString(bytes, 3)}` };
    return family ? { family: FAMILIES[family] ?? family } : {};
  },
};

const ipProtocol = (number: number): string => protocolName(ETHER_TYPES.ipv4, number);

export const protocol = numbers(
  { "sock.sk_protocol": 2 },
  ([proto = 0]): DenialDetails => (proto ? { proto: ipProtocol(proto) } : {}),
);

export const socketKind = numbers(
  { "sock.__sk_common.skc_family": 2, "sock.sk_type": 2 },
  ([family = 0, type = 0]) => ({
    family: FAMILIES[family] ?? family,
    type: SOCKET_TYPES[type] ?? type,
  }),
);

/** The address that a socket has been bound to, in the form of a sockaddr. */
export function boundAddress(isIpv6: boolean): Detail {
  const [family, field, offset, size] = isIpv6
    ? [AF_INET6, "skc_v6_rcv_saddr", 8, 16]
    : [AF_INET, "skc_rcv_saddr", 4, 4];
  const code: Detail["code"] = (fields, at) =>
    [
      ...[
        asm.storeConstant(2, RECORD, at, family),
        fields.load(2, 1, SUBJECT, "sock.__sk_common.skc_num"),
      ],
      ...[asm.swapBytes(2, 1), asm.store(2, RECORD, at + 2, 1)],
      copy([RECORD, at + offset], size, [SUBJECT, fields.offset(`sock.__sk_common.${field}`)]),
    ].flat();
  return { ...socketAddress, code };
}

export const socketOption = numbers(
  { "bpf_sockopt_kern.level": 4, "bpf_sockopt_kern.optname": 4 },
  ([level = 0, optname = 0]) => ({ level, optname }),
);

export const device = numbers(
  {
    "bpf_cgroup_dev_ctx.access_type": 4,
    "bpf_cgroup_dev_ctx.major": 4,
    "bpf_cgroup_dev_ctx.minor": 4,
  },
  ([accessType = 0, major, minor]) => {
    const type = accessType & bpf.BPF_DEVCG_DEV_BLOCK ? "block" : "char";
    const [, name] =
      /^DEVNAME=(.*)/m.exec(
        readTextIfPossible(`/sys/dev/${type}/${major}:${minor}/uevent`) ?? "",
      ) ?? [];
    const access = ["mknod", "read", "write"]
      .filter((_, bit) => (accessType >> 16) & (1 << bit))
      .join(",");
    return { device: `${type} ${major}:${minor}`, access, ...(name && { path: `/dev/${name}` }) };
  },
);

function namesIn(bytes: Buffer, count: number): string[] {
  const names = Array.from({ length: count }, (_, i) =>
    readCString(bytes, NAME_BYTES * i, NAME_BYTES * (i + 1)),
  );
  return names
    .flatMap((it, i) =>
      !it
        ? []
        : bytes[NAME_BYTES * (i + 1) - 2] && Buffer.byteLength(it) >= NAME_BYTES - 1
          ? `${it}…`
          : it,
    )
    .reverse();
}

export const sysctl: Detail = {
  size: NAME_BYTES * SYSCTL_DEPTH + 8,
  code(fields, at) {
    const name = (depth: number, base: number, table: string): asm.Statement[] => [
      fields.load(8, 3, base, table, "ctl_table.procname"),
      copyString([RECORD, at + NAME_BYTES * depth], NAME_BYTES, [3, 0]),
    ];
    // A directory starts with its own header.
    const directories = Array.from({ length: SYSCTL_DEPTH - 1 }, (_, depth) => [
      fields.load(8, SUBJECT, SUBJECT, "ctl_table_header.parent"),
      ...name(depth + 1, SUBJECT, "ctl_table_header.ctl_table"),
    ]);
    return [
      ...[
        fields.load(4, 1, SUBJECT, "bpf_sysctl_kern.write"),
        asm.store(8, RECORD, at + NAME_BYTES * SYSCTL_DEPTH, 1),
      ],
      ...[
        ...name(0, SUBJECT, "bpf_sysctl_kern.table"),
        fields.load(8, SUBJECT, SUBJECT, "bpf_sysctl_kern.head"),
      ],
      ...directories.flat(),
    ].flat();
  },
  read: (bytes) => ({
    path: `/proc/sys/${namesIn(bytes, SYSCTL_DEPTH).join("/")}`,
    access: bytes[NAME_BYTES * SYSCTL_DEPTH] ? "write" : "read",
  }),
};

/** The names from a dentry up to the root, across mounts if `findMount` leaves one in r1. */
function pathOf(member: string, findMount: (fields: FieldReader) => asm.Statement): Detail {
  const countAt = NAME_BYTES * MOST_NAMES;
  const code: Detail["code"] = (fields, at) => {
    const [round, next, inMount, done] = [
      new asm.Label(),
      new asm.Label(),
      new asm.Label(),
      new asm.Label(),
    ];
    const mount = asm.load(8, 1, FRAME, MOUNT_AT);
    return [
      ...[findMount(fields), asm.store(8, FRAME, MOUNT_AT, 1), asm.moveConstant(SPARE, 0), [round]],
      ...[
        mount,
        fields.load(8, 1, 1, "mount.mnt.mnt_root"),
        asm.jumpIfRegisters(bpf.BPF_JNE, 1, SUBJECT, inMount),
      ],
      ...[
        mount,
        fields.load(8, SUBJECT, 1, "mount.mnt_mountpoint"),
        mount,
        fields.load(8, 2, 1, "mount.mnt_parent"),
        mount,
      ],
      ...[
        asm.jumpIfRegisters(bpf.BPF_JEQ, 1, 2, done),
        asm.store(8, FRAME, MOUNT_AT, 2),
        asm.moveConstant(3, 0),
        asm.jump(next),
        [inMount],
      ],
      ...[
        fields.load(8, 1, SUBJECT, "dentry.d_parent"),
        asm.jumpIfRegisters(bpf.BPF_JEQ, 1, SUBJECT, done),
        asm.store(8, FRAME, MOUNT_AT - 8, 1),
      ],
      ...[
        fields.load(8, 3, SUBJECT, "dentry.d_name.name"),
        asm.load(8, SUBJECT, FRAME, MOUNT_AT - 8),
        [next],
      ],
      ...[
        asm.moveRegister(4, RECORD),
        asm.compute(bpf.BPF_ADD, 4, SPARE),
        copyString([4, at], NAME_BYTES, [3, 0]),
      ],
      ...[
        asm.computeConstant(bpf.BPF_ADD, SPARE, NAME_BYTES),
        asm.jumpIf(bpf.BPF_JLT, SPARE, countAt, round),
        [done],
      ],
      ...[asm.store(8, RECORD, at + countAt, SPARE), asm.moveConstant(SPARE, 0)],
    ].flat();
  };
  const read: Detail["read"] = (bytes) => {
    const count = bytes.readUInt32LE(countAt) / NAME_BYTES;
    return { [member]: `${count === MOST_NAMES ? "…" : ""}/${namesIn(bytes, count).join("/")}` };
  };
  return { size: countAt + 8, code, read };
}

/** Of a dentry. Without a mount, only the part within its file system is known. */
export const pathInFileSystem = pathOf("path", () => asm.moveConstant(1, 0));

/** Of a `struct path` at an offset in the subject. */
function pathAt(member: string, field?: string): Detail {
  return pathOf(member, (fields) => {
    const start = field ? asm.computeConstant(bpf.BPF_ADD, SUBJECT, fields.offset(field)) : [];
    return [
      ...[
        start,
        fields.load(8, SPARE, SUBJECT, "path.mnt"),
        fields.load(8, SUBJECT, SUBJECT, "path.dentry"),
      ],
      asm.pointTo(1, SPARE, -fields.offset("mount.mnt")),
    ].flat();
  });
}

/** For an argument of an LSM hook. `member` is what its path is called. */
export function detailOfType(
  kernel: Btf,
  type: TypeId,
  name: string,
  member: string,
): Detail | undefined {
  const own = kernel.resolve(type);
  if (own.kind === "int" || own.kind === "enum") {
    const size = kernel.sizeOf(type);
    const read = (bytes: Buffer): number | string =>
      size === 8
        ? `0x${bytes.readBigUInt64LE().toString(16)}`
        : size === 4
          ? bytes.readInt32LE()
          : bytes.readUIntLE(0, size);
    return {
      size: 8,
      code: (_, at) => asm.store(8, RECORD, at, SUBJECT),
      read: (bytes) => ({ [name]: read(bytes) }),
    };
  }
  const target = own.kind === "ptr" && own.type ? kernel.resolve(own.type).name : "";
  if (target === "char")
    return {
      size: NAME_BYTES,
      code: (_, at) => copyString([RECORD, at], NAME_BYTES, [SUBJECT, 0]),
      read: (bytes) => ({ [name]: readCString(bytes) }),
    };
  const details: Readonly<Record<string, Detail>> = {
    sockaddr: socketAddress,
    socket: behind(["socket.sk"], protocol),
    file: pathAt(member, "file.f_path"),
    path: pathAt(member),
    linux_binprm: behind(["linux_binprm.file"], pathAt(member, "file.f_path")),
    dentry: {
      ...pathInFileSystem,
      read: (bytes) => ({ [`${name}_in_fs`]: pathInFileSystem.read(bytes).path ?? "" }),
    },
    task_struct: numbers({ "task_struct.tgid": 4 }, ([pid = 0]) => ({ [`${name}_pid`]: pid })),
  };
  return Object.hasOwn(details, target) ? details[target] : undefined;
}
