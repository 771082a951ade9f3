import type { Commands } from "../../command";
import batch from "./batch";

export default { batch: batch } satisfies Commands;
