// Tools copy a socket's port as the kernel has it, and leave the swap to their own loader.

import { unlessRefused } from "../base/errors";
import type { Members } from "../btf/readable/members";
import { isBigEndian } from "../btf/value/guess";
import { shapeOf } from "../btf/value/shape";
import { lastStep, localPath } from "../relocate/core/access";
import { swapsBytes } from "../spec/calls";
import type { ObjectSpec } from "../spec/types";
import { BPF_CORE_FIELD_BYTE_OFFSET } from "../uapi/bpf";

/** The formats of a `dport` or an `sport` that the programs read from a big-endian field of that name, if they swap nothing. */
export function copiedPorts(spec: ObjectSpec, members: Members): Record<string, "be"> {
  const { btf } = spec;
  const functions = [...spec.programs, ...spec.subprograms];
  const ports = members
    .shownScalars()
    .filter(
      ({ member, scalar }) => scalar.guess?.otherwise === "be" && /\b[sd]port$/.test(member.path),
    );
  if (!btf || ports.length === 0 || functions.some(swapsBytes)) return {};
  const read = functions
    .flatMap(({ coreRelocations }) => coreRelocations)
    .filter(({ kind }) => kind === BPF_CORE_FIELD_BYTE_OFFSET)
    .flatMap(
      ({ typeId, access }) => unlessRefused(() => lastStep(localPath(btf, typeId, access))) ?? [],
    );
  const isCopied = (name: string): boolean => {
    const fields = read.filter(({ member }) => member?.name.endsWith(name));
    return fields.length > 0 && fields.every(({ type }) => isBigEndian(shapeOf(btf, type)));
  };
  return Object.fromEntries(
    ports.flatMap(({ member: { path } }) => (isCopied(path.slice(-5)) ? [[path, "be"]] : [])),
  );
}
