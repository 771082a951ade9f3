import type { Commands } from "../../command";
import trace from "./trace";

export default { trace } satisfies Commands;
