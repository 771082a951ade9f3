import type { Commands } from "../../command";
import top from "./top";

export default { top: top } satisfies Commands;
