import type { Commands } from "../../command";
import show from "./show";

export default { "perf show": show } satisfies Commands;
