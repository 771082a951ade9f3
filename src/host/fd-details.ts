import { rawSyscall } from "../../native-shims/libc";
import { ifPossible } from "../base/errors";
import { Fd, type FdDetails, parseFdDetails } from "../sys/fd";
import type { Host } from "./host";

const MAX_BYTES = 4096;

/**
 * `fd.details()` for a listing. There every object in turn has the same fd number, and an open
 * fdinfo file describes whatever has its number now, so one read replaces a lookup of a path.
 */
export function fdDetailsReader(host: Host): (fd: Fd) => FdDetails {
  const bytes = Buffer.allocUnsafe(MAX_BYTES);
  let file: Fd | undefined;
  let described: number | undefined;
  host.resources.defer(() => file?.[Symbol.dispose]());

  return ({ number }) => {
    if (number !== described) {
      file?.[Symbol.dispose]();
      file = ifPossible(() => Fd.open(`/proc/self/fdinfo/${number}`));
      described = number;
    }
    const length = file ? rawSyscall("pread64", file.number, bytes, MAX_BYTES, 0) : 0;
    return parseFdDetails(bytes.toString("latin1", 0, Math.max(length, 0)));
  };
}
