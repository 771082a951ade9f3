import { BtfHandle } from "../../../host";
import { listBtf } from "../../../machine";
import { command } from "../../command";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { reword } from "../../reword";
import { listingFailure, showSelector } from "../shared/selector";
import { btfView } from "./view";

function open(id: number): BtfHandle {
  return reword(`can't get BTF object by id (${id})`, () => BtfHandle.byId(id));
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
  example: "btf show",
  args: { id: showSelector(btfId) },
  run({ id }, { out }) {
    using chosen = id === undefined ? undefined : open(id);
    reword(listingFailure({ btf: "BTF object" }), () => {
      if (chosen) out.matches(btfView, [...listBtf([chosen])]);
      else out.list(btfView, listBtf());
    });
  },
  fromSnapshot({ id }, { out }, snapshot) {
    snapshot.requireListing("btf show");
    const { btf } = snapshot.listings;
    if (id === undefined) return out.list(btfView, btf);
    const chosen = btf.find((it) => it.id === id);
    if (!chosen) throw new CommandError(`the snapshot has no BTF object with the id ${id}`);
    out.record(btfView, chosen);
  },
});
