import { BtfHandle } from "../../../host/btf/handle";
import { command } from "../../command";
import { attempt, CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { listAll, type Subject, showSelector } from "../shared/selector";
import { type BtfRecord, btfDescriber, btfView } from "./view";

const BTF_OBJECTS: Subject<BtfHandle> = { kind: "btf", noun: "BTF object", handle: BtfHandle };

function open(id: number): BtfHandle {
  return attempt(`can't get BTF object by id (${id})`, () => BtfHandle.byId(id));
}

const btfId: Argument<number> = {
  syntax: "id BTF_ID",
  parse(words) {
    if (words.accept("id")) return words.takeU32("ID");
    throw new CommandError(`expected 'id', got: '${words.take()}'?`);
  },
};

export default command({
  summary: "List the BTF objects in the kernel",
  description: `Each is shown with the programs and maps that use it, and the processes that hold it.
The kernel's own and its modules' have their names in brackets.`,
  args: { id: showSelector(btfId) },
  run({ id }, { out }) {
    using chosen = id === undefined ? undefined : open(id);
    const describe = btfDescriber();
    function* records(): Generator<BtfRecord> {
      for (const handle of listAll(BTF_OBJECTS)) yield describe(handle);
    }
    if (chosen) out.record(btfView, describe(chosen));
    else out.list(btfView, records());
  },
});
