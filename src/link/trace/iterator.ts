import { TsbpfError } from "../../base/errors";
import type { Reasons } from "../../sys/refusal";
import { encodeStruct, type StructInput } from "../../sys/struct";
import { BPF_TRACE_ITER, bpf_iter_link_info } from "../../uapi/bpf";
import { EACCES, EBADF, EINVAL } from "../../uapi/errno";
import type { AttachContext } from "../attach-context";
import { Cgroup } from "../cgroup/cgroup";
import { notACgroup } from "../cgroup/refusal";
import type { Link } from "../link";
import { CGROUP_ORDERS, type CgroupTarget, type MapTarget, type TaskTarget } from "../targets";

/** Without a target, the iterator visits every object of its kind. */
export function linkIterator(
  subject: AttachContext,
  target?: MapTarget | CgroupTarget | TaskTarget,
): Link {
  const link = (scope: StructInput<typeof bpf_iter_link_info>, reasons: Reasons): Link => {
    const iter_info = encodeStruct(bpf_iter_link_info, scope);
    return subject.link(
      BPF_TRACE_ITER,
      { iter_info, iter_info_len: iter_info.length },
      { ...reasons, [EINVAL]: () => subject.mismatchWith(BPF_TRACE_ITER) ?? invalid },
    );
  };
  const invalid =
    target?.kind === "map"
      ? "the iterator cannot visit a map of this type"
      : "the iterator does not take this target";

  switch (target?.kind) {
    case "map":
      return link(
        { "map.map_fd": target.map.fd.number },
        { [EACCES]: "the program reads more of a key or a value than this map's have" },
      );
    case "task":
      return link({ "task.pid": target.pid, "task.tid": target.tid }, {});
    case "cgroup": {
      if (target.preorder || target.attachType !== undefined) {
        throw new TsbpfError("an iterator takes an order, but no attach type or preorder");
      }
      using cgroup = Cgroup.open(target.path);
      const order = CGROUP_ORDERS.indexOf(target.order ?? "descendants_pre");
      return link(
        { "cgroup.cgroup_fd": cgroup.fd.number, "cgroup.order": order },
        { [EBADF]: () => notACgroup(cgroup.path) },
      );
    }
    default:
      return subject.link(
        BPF_TRACE_ITER,
        {},
        {
          [EBADF]: "this iterator visits the elements of one map, which must be named",
          [EINVAL]: () =>
            subject.mismatchWith(BPF_TRACE_ITER) ??
            "this iterator needs a target, such as a cgroup",
        },
      );
  }
}
