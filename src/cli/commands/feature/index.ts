import type { Commands } from "../../command";
import listBuiltins from "./list-builtins";
import probe from "./probe";

export default {
  "feature list_builtins": listBuiltins,
  "feature probe": probe,
} satisfies Commands;
