import type { Commands } from "../../command";
import version from "./version";

export default { version: version } satisfies Commands;
