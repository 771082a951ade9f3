import { TsbpfError } from "../base/errors";
import type { Host } from "../host/host";
import { readKernelFields } from "../host/kernel/fields";

const FIELDS = {
  attachType: ["bpf_prog.expected_attach_type"],
  boundDevice: [
    "bpf_prog.aux",
    "bpf_prog_aux.offload",
    "bpf_prog_offload.netdev",
    "net_device.ifindex",
  ],
  changesPackets: ["bpf_prog.aux", "bpf_prog_aux.changes_pkt_data"],
};

export type ProgramField = keyof typeof FIELDS;

/** A fact about a program that only the kernel's own struct has. */
export function readProgramField(programId: number, field: ProgramField, host: Host): number {
  const [value] = readKernelFields("prog", [FIELDS[field]], host).get(programId) ?? [];
  if (value === undefined) throw new TsbpfError(`program ${programId} is gone`);
  // A bool has one byte.
  return field === "changesPackets" ? value & 0xff : value;
}
