import { rawSyscall } from "../../native-shims/libc";
import { TIOCGWINSZ, winsize } from "../uapi/system";
import { decodeStruct, encodeStruct } from "./struct";

/** Undefined unless `fd` is a terminal. */
export function terminalSize(fd: number): { rows: number; columns: number } | undefined {
  const bytes = encodeStruct(winsize, {});
  if (rawSyscall("ioctl", fd, TIOCGWINSZ, bytes) < 0) return undefined;
  const { ws_row, ws_col } = decodeStruct(winsize, bytes);
  return { rows: ws_row || 24, columns: ws_col || 80 };
}
