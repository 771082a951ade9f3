import type { Commands } from "../../command";
import completion from "./completion";

export default { completion: completion } satisfies Commands;
