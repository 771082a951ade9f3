import type { Commands } from "../../command";
import attach from "./attach";
import detach from "./detach";
import explain from "./explain";
import show from "./show";
import tree from "./tree";

export default {
  "cgroup attach": attach,
  "cgroup detach": detach,
  "cgroup explain": explain,
  "cgroup show": show,
  "cgroup tree": tree,
} satisfies Commands;
