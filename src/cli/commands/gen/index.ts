import type { Commands } from "../../command";
import minCoreBtf from "./min-core-btf";
import object from "./object";
import skeleton from "./skeleton";
import subskeleton from "./subskeleton";
import typescript from "./typescript";

export default {
  "gen min_core_btf": minCoreBtf,
  "gen object": object,
  "gen skeleton": skeleton,
  "gen subskeleton": subskeleton,
  "gen typescript": typescript,
} satisfies Commands;
