import { command } from "../../command";
import { pinArguments, pinHandle } from "../shared/pinning";
import { linkSelector } from "./selector";

export default command({
  summary: "Pin a link in bpffs",
  description: "The attachment then lasts until the file is removed, even if its creator exits.",
  example: "link pin id 7 /sys/fs/bpf/filter_link",
  args: pinArguments(linkSelector),
  async run({ object, path }, context) {
    using link = object.openOne();
    await pinHandle(link, path, context);
  },
});
