import { listTokens } from "../../../host";
import { command } from "../../command";
import { noMoreWords } from "../../grammar/combinators";
import { tokenView } from "./view";

export default command({
  summary: "List the bpffs mounts that delegate BPF, and what each allows",
  description: `A process in a user namespace can get a BPF token from such a mount, and with it use the
listed commands, map types, program types and attach types.`,
  example: "token show",
  args: { end: noMoreWords },
  run(_, { out }) {
    out.list(tokenView, listTokens());
  },
  fromSnapshot: (_, { out }, { listings }) => out.list(tokenView, listings.tokens),
});
