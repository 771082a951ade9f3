import { cgroupAttachments } from "../../../link/cgroup/query";
import { command } from "../../command";
import { needing } from "../../grammar/combinators";
import { cgroupPath, effectiveFlag, openCgroup, querying } from "./arguments";
import { AttachmentDescriber, attachmentHeading, attachmentView } from "./view";

export default command({
  summary: "List the programs attached to a cgroup",
  args: { path: needing(1, cgroupPath), effective: effectiveFlag },
  run({ path, effective }, { host, out }) {
    using cgroup = openCgroup(path);
    const attachments = querying(() => cgroupAttachments(cgroup, effective));
    const records = new AttachmentDescriber(host).records(attachments, effective);
    if (out.format === "plain" && records.length > 0) out.text(attachmentHeading(effective));
    out.list(attachmentView, records);
  },
});
