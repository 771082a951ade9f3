import type { Commands } from "../../command";
import apply from "./apply";
import remove from "./remove";
import rollback from "./rollback";
import show from "./show";

export default {
  "app apply": apply,
  "app remove": remove,
  "app rollback": rollback,
  "app show": show,
} satisfies Commands;
