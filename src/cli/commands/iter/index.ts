import type { Commands } from "../../command";
import pin from "./pin";

export default { "iter pin": pin } satisfies Commands;
