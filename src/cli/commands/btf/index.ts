import type { Commands } from "../../command";
import dump from "./dump";
import show from "./show";

export default {
  "btf dump": dump,
  "btf show": show,
} satisfies Commands;
