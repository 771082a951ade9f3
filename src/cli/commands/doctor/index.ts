import type { Commands } from "../../command";
import doctor from "./doctor";

export default { doctor } satisfies Commands;
