import type { Commands } from "../../command";
import create from "./create";
import detach from "./detach";
import pin from "./pin";
import show from "./show";
import update from "./update";

export default {
  "link create": create,
  "link detach": detach,
  "link pin": pin,
  "link show": show,
  "link update": update,
} satisfies Commands;
