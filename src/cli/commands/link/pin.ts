import { pinCommand } from "../shared/pinning";
import { linkSelector } from "./selector";

export default pinCommand(linkSelector, {
  summary: "Pin a link in bpffs",
  description: "The attachment then lasts until the file is removed, even if its creator exits.",
  example: "link pin id 7 /sys/fs/bpf/filter_link",
});
