import type { Commands } from "../../command";
import show from "./show";

export default { "sock show": show } satisfies Commands;
