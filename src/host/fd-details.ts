import { readSync } from "node:fs";
import { ifPossible } from "../errors";
import { Fd, type FdDetails, parseFdDetails } from "../sys/fd";
import { fileCall } from "../sys/syscall";
import type { Host } from "./host";

const MOST_BYTES = 4096;

/**
 * `fd.details()` for a listing. There every object in turn has the same fd number, and an open
 * fdinfo file describes whatever has its number now, so one read replaces a lookup of a path.
 */
export function fdDetailsReader(host: Host): (fd: Fd) => FdDetails {
  const bytes = Buffer.allocUnsafe(MOST_BYTES);
  let file: Fd | undefined;
  let described: number | undefined;
  host.resources.defer(() => file?.[Symbol.dispose]());

  const read = (): number =>
    file
      ? fileCall("read fdinfo", () => readSync((file as Fd).number, bytes, 0, MOST_BYTES, 0))
      : 0;
  return ({ number }) => {
    if (number !== described) {
      file?.[Symbol.dispose]();
      file = ifPossible(() => Fd.open(`/proc/self/fdinfo/${number}`));
      described = number;
    }
    return parseFdDetails(bytes.toString("latin1", 0, ifPossible(read) ?? 0));
  };
}
