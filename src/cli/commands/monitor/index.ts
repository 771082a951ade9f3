import type { Commands } from "../../command";
import monitor from "./monitor";

export default { monitor: monitor } satisfies Commands;
