import type { BtfHandle } from "../../../host/btf/handle";
import { findHolders, type Holder } from "../../../host/process/holders";
import { groupInTableOrder } from "../../../host/table-order";
import { printable } from "../../../text/printable";
import { attempt } from "../../errors";
import type { View } from "../../output/view";
import { MAPS } from "../map/selector";
import { PROGRAMS } from "../prog/selector";
import { holderLine, holderList } from "../shared/references";
import { listAll, type Subject } from "../shared/selector";

export type BtfRecord = {
  readonly id: number;
  readonly size: number;
  readonly prog_ids: readonly number[];
  readonly map_ids: readonly number[];
  readonly pids: readonly Holder[] | undefined;
  readonly kernel: boolean;
  readonly name: string | undefined;
};

type BtfUser = Disposable & { info(): { id: number; btf_id: number } };

/** Finds once who uses which BTF, and gives the function that describes each. */
export function btfDescriber(): (handle: BtfHandle) => BtfRecord {
  const programs = groupInTableOrder(usesOfBtf(PROGRAMS));
  const maps = groupInTableOrder(usesOfBtf(MAPS));
  const holders = findHolders("btf");
  return (handle) => {
    const { id, size, isKernel, name } = attempt("can't get BTF object info", () => handle.info());
    return {
      id,
      size,
      prog_ids: programs.get(id) ?? [],
      map_ids: maps.get(id) ?? [],
      pids: holders.get(id),
      kernel: isKernel,
      name: name || undefined,
    };
  };
}

function* usesOfBtf<T extends BtfUser>(subject: Subject<T>): Generator<[number, number]> {
  for (const user of listAll(subject, `can't get next ${subject.kind}`)) {
    const { id, btf_id } = attempt(`can't get ${subject.kind} info`, () => user.info());
    if (btf_id) yield [btf_id, id];
  }
}

export const btfView: View<BtfRecord> = {
  plain(it) {
    const name = it.kernel ? `[${it.name ?? ""}]` : (it.name ?? "<anon>");
    let text = `${it.id}: name ${printable(name)}  size ${it.size}B`;
    if (it.prog_ids.length > 0) text += `  prog_ids ${it.prog_ids.join()}`;
    if (it.map_ids.length > 0) text += `  map_ids ${it.map_ids.join()}`;
    return `${text}${holderLine(it)}\n`;
  },
  columns: [
    { title: "ID", cell: (it) => it.id },
    { title: "NAME", cell: (it) => it.name },
    { title: "SIZE", cell: (it) => it.size },
    { title: "PROGRAMS", cell: (it) => it.prog_ids.join() },
    { title: "MAPS", cell: (it) => it.map_ids.join() },
    { title: "HELD BY", cell: (it) => holderList(it.pids) },
  ],
};
