import { pinCommand } from "../shared/pinning";
import { programSelector } from "./selector";

export default pinCommand(programSelector, {
  summary: "Pin a program in bpffs",
  example: "prog pin name filter /sys/fs/bpf/filter",
});
