import type { Commands } from "../../command";
import show from "./show";

export default { "token show": show } satisfies Commands;
