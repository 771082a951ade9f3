import { viewOf } from "../base/bytes";
import {
  BPF_F_QUERY_EFFECTIVE,
  BPF_F_REPLACE,
  BPF_PROG_ATTACH,
  BPF_PROG_DETACH,
  BPF_PROG_QUERY,
} from "../uapi/bpf";
import { prog_attach_attr, query_attr } from "../uapi/bpf-attr";
import { EINVAL, ENOENT, ENOSPC } from "../uapi/errno";
import { bpf, checkedBpf, rawBpf } from "./bpf";
import type { Fd } from "./fd";
import { encodeStruct, readField } from "./struct";

const NO_TARGET = -1;

/** A place where programs attach without a link. */
export interface AttachPoint {
  /** The fd of a cgroup, map or network namespace, or the index of a device. */
  readonly target: number;
  /** An `enum bpf_attach_type`. */
  readonly type: number;
}

export interface QueriedProgram {
  readonly programId: number;
  readonly flags: number;
  /** 0 unless the query asked for links, and a link holds the program. */
  readonly linkId: number;
  readonly linkFlags: number;
}

/** What a query asks for beside the ids. A hook refuses what it does not know, with EINVAL. */
export type QueryKind = "ids" | "effective" | "flags" | "links";

/** `other` is the program to replace or, with BPF_F_BEFORE or BPF_F_AFTER, the one to stand next to. */
export function attachProgram(
  { target, type }: AttachPoint,
  program: Fd,
  flags = 0,
  other?: Fd,
): void {
  bpf(BPF_PROG_ATTACH, prog_attach_attr, {
    target_fd: target,
    attach_type: type,
    attach_bpf_fd: program.number,
    attach_flags: flags,
    [flags & BPF_F_REPLACE ? "replace_bpf_fd" : "relative_fd"]: other?.number,
  });
}

export function detachProgram({ target, type }: AttachPoint, program?: Fd): void {
  bpf(BPF_PROG_DETACH, prog_attach_attr, {
    target_fd: target,
    attach_type: type,
    attach_bpf_fd: program?.number,
  });
}

/**
 * Whether a program may attach to a cgroup as `type`. It attaches nothing: the kernel checks the
 * program first, and only then finds that there is no target.
 */
export function fitsAttachType(program: Fd, type: number): boolean {
  const request = { target_fd: NO_TARGET, attach_type: type, attach_bpf_fd: program.number };
  return rawBpf(BPF_PROG_ATTACH, encodeStruct(prog_attach_attr, request)) !== -EINVAL;
}

/** A hook's programs in order, or undefined if this kernel or this target has no such hook. */
export function queryPrograms(
  { target, type }: AttachPoint,
  kind: QueryKind,
): QueriedProgram[] | undefined {
  // The first round only counts, and most hooks are empty. Later ones repeat while the list grows.
  for (let room = 0; ; ) {
    const column = (wanted: boolean): Buffer | undefined =>
      wanted && room > 0 ? Buffer.alloc(4 * room) : undefined;
    const prog_ids = column(true);
    const prog_attach_flags = column(kind === "flags" || kind === "links");
    const link_ids = column(kind === "links");
    const link_attach_flags = column(kind === "links");
    const attr = encodeStruct(query_attr, {
      target_fd: target,
      attach_type: type,
      query_flags: queryFlags(kind),
      count: room,
      prog_ids,
      prog_attach_flags,
      link_ids,
      link_attach_flags,
    });
    const result = rawBpf(BPF_PROG_QUERY, attr);
    // Flags for each program came with Linux 6.0.
    if (result === -EINVAL && prog_attach_flags) return queryPrograms({ target, type }, "ids");
    if (result === -EINVAL) return undefined;
    // Some kernels say this of a device that has never had a program.
    if (result === -ENOENT && kind === "links") return [];
    if (result !== -ENOSPC) checkedBpf(BPF_PROG_QUERY, result);

    const count = readField(query_attr, attr, "count");
    if (count === 0) return [];
    if (count <= room) {
      const hookFlags = readField(query_attr, attr, "attach_flags");
      return Array.from({ length: count }, (_, index) => {
        const read = (values?: Buffer): number => values?.readUInt32LE(4 * index) ?? 0;
        return {
          programId: read(prog_ids),
          flags: read(prog_attach_flags) || hookFlags,
          linkId: read(link_ids),
          linkFlags: read(link_attach_flags),
        };
      });
    }
    room = count;
  }
}

/**
 * Prepares a quick test of which hooks of a target may have programs, for a walk over many targets.
 * A hook whose query fails is among them, so that `queryPrograms` deals with the failure.
 */
export function preparedHookFilter<H extends { readonly type: number }>(
  hooks: readonly H[],
  kind: "ids" | "effective",
): (target: number) => H[] {
  const attr = encodeStruct(query_attr, { query_flags: queryFlags(kind) });
  const view = viewOf(attr);
  const { target_fd, attach_type, count } = query_attr.fields;
  return (target) =>
    hooks.filter(({ type }) => {
      view.setUint32(target_fd[1], target, true);
      view.setUint32(attach_type[1], type, true);
      return rawBpf(BPF_PROG_QUERY, attr) < 0 || view.getUint32(count[1], true) > 0;
    });
}

function queryFlags(kind: QueryKind): number {
  return kind === "effective" ? BPF_F_QUERY_EFFECTIVE : 0;
}
