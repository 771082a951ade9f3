import { pinCommand } from "../shared/pinning";
import { mapSelector } from "./selector";

export default pinCommand(mapSelector("read", "refuse"), {
  summary: "Pin a map in bpffs",
  example: "map pin name counts /sys/fs/bpf/counts",
});
