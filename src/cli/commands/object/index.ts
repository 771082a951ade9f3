import type { Commands } from "../../command";
import check from "./check";
import diff from "./diff";
import dump from "./dump";
import show from "./show";

export default {
  "object show": show,
  "object dump": dump,
  "object diff": diff,
  "object check": check,
} satisfies Commands;
