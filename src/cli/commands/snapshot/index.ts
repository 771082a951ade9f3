import type { Commands } from "../../command";
import snapshot from "./snapshot";

export default { snapshot } satisfies Commands;
