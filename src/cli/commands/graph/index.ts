import type { Commands } from "../../command";
import graph from "./graph";

export default { graph: graph } satisfies Commands;
