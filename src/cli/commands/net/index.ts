import type { Commands } from "../../command";
import attach from "./attach";
import detach from "./detach";
import explain from "./explain";
import show from "./show";
import trace from "./trace";

export default {
  "net attach": attach,
  "net detach": detach,
  "net explain": explain,
  "net show": show,
  "net trace": trace,
} satisfies Commands;
