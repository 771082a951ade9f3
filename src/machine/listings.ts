// The records of each `show`, for every object of a kind. The machine is searched for holders once.

import { asOperation } from "../base/errors";
import { definedMembers } from "../base/records";
import { BtfHandle } from "../host/btf/handle";
import { Host } from "../host/host";
import { findHolders, type Holder } from "../host/process/holders";
import type { DescribeOptions } from "../host/references";
import { groupInTableOrder } from "../host/table-order";
import type { LinkDescription } from "../link/describe";
import { Link } from "../link/link";
import { describeStructOps, type StructOpsDescription } from "../link/struct-ops";
import type { MapDescription } from "../map/describe";
import { BpfMap } from "../map/map";
import type { ProgramDescription } from "../program/describe";
import { Program } from "../program/program";
import { BPF_MAP_TYPE_STRUCT_OPS } from "../uapi/bpf";

/**
 * Every loaded program.
 * @throws SystemError without CAP_SYS_ADMIN.
 * @kernel Linux 4.13
 */
export function listPrograms(options: DescribeOptions = {}): Generator<ProgramDescription> {
  return describeEach(Program.all(), options);
}

/**
 * Every map.
 * @throws SystemError without CAP_SYS_ADMIN.
 * @kernel Linux 4.15
 */
export function listMaps(options: DescribeOptions = {}): Generator<MapDescription> {
  return describeEach(BpfMap.all(), options);
}

/**
 * Every link.
 * @throws SystemError without CAP_SYS_ADMIN.
 * @kernel Linux 5.8
 */
export function listLinks(options: DescribeOptions = {}): Generator<LinkDescription> {
  return describeEach(Link.all(), options);
}

/**
 * Every struct_ops map.
 * @throws SystemError without CAP_SYS_ADMIN.
 * @kernel Linux 5.6
 */
export function* listStructOps(): Generator<StructOpsDescription> {
  using host = new Host();
  for (const map of BpfMap.all()) {
    if (map.info().type === BPF_MAP_TYPE_STRUCT_OPS) yield describeStructOps(map, host);
  }
}

function* describeEach<R>(
  handles: Iterable<{ describe(options: DescribeOptions): R }>,
  options: DescribeOptions,
): Generator<R> {
  using host = new Host(options.host);
  for (const handle of handles) yield handle.describe({ ...options, host });
}

/** A record of `-j btf show`. */
export type BtfDescription = {
  readonly id: number;
  readonly size: number;
  readonly prog_ids: readonly number[];
  readonly map_ids: readonly number[];
  readonly pids?: readonly Holder[] | undefined;
  readonly kernel: boolean;
  readonly name?: string | undefined;
};

/**
 * The BTF objects in the kernel, or the given ones, each with the programs and maps that use it.
 * @throws SystemError without CAP_SYS_ADMIN.
 * @kernel Linux 5.4
 */
export function listBtf(handles: Iterable<BtfHandle> = BtfHandle.all()): Generator<BtfDescription> {
  const programs = usersByBtf(Program.all());
  const maps = usersByBtf(BpfMap.all());
  const holders = findHolders("btf");
  function* records(): Generator<BtfDescription> {
    for (const handle of handles) {
      const { id, size, isKernel, name } = asOperation("can't get BTF object info", () =>
        handle.info(),
      );
      yield definedMembers({
        id,
        size,
        prog_ids: programs.get(id) ?? [],
        map_ids: maps.get(id) ?? [],
        pids: holders.get(id),
        kernel: isKernel,
        name: name || undefined,
      });
    }
  }
  return records();
}

function usersByBtf(users: Iterable<Program | BpfMap>): Map<number, number[]> {
  const uses: [number, number][] = [];
  for (const user of users) {
    const kind = user instanceof Program ? "prog" : "map";
    const { id, btf_id } = asOperation(`can't get ${kind} info`, () => user.info());
    if (btf_id) uses.push([btf_id, id]);
  }
  return groupInTableOrder(uses);
}
