import type { Commands } from "../../command";
import metrics from "./metrics";

export default { metrics: metrics } satisfies Commands;
