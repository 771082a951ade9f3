import type { Commands } from "../../command";
import diff from "./diff";

export default { diff } satisfies Commands;
