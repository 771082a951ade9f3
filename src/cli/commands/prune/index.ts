import type { Commands } from "../../command";
import prune from "./prune";

export default { prune } satisfies Commands;
