import type { Commands } from "../../command";
import dump from "./dump";
import register from "./register";
import show from "./show";
import unregister from "./unregister";

export default {
  "struct_ops dump": dump,
  "struct_ops register": register,
  "struct_ops show": show,
  "struct_ops unregister": unregister,
} satisfies Commands;
