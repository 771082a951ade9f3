import { constants, readSync } from "node:fs";
import { rawSyscall } from "../../native-shims/libc";
import { ifPossible, TsbpfError } from "../base/errors";
import { readTextIfPossible } from "../file/input";
import { Fd } from "../sys/fd";
import { explained } from "../sys/refusal";
import { Resources } from "../sys/resources";
import { pause } from "../sys/sleep";
import { fileCall } from "../sys/syscall";

const STATE = "/sys/kernel/sched_ext/state";
const SEEK_END = 2;
/** A scheduler that fails at once does so within its first few decisions. */
const TRIAL_MS = 100;
const PATIENCE_MS = 5000;
const LONGEST_LOG_RECORD = 8192;

/**
 * Runs `register` for a sched_ext scheduler. The kernel reports success even for one that it throws
 * out at once, and gives the reason only in its log.
 */
export function registerScheduler<T extends Disposable | undefined>(register: () => T): T {
  using log = ifPossible(() => Fd.open("/dev/kmsg", constants.O_RDONLY | constants.O_NONBLOCK));
  if (log) rawSyscall("lseek", log.number, 0, SEEK_END);
  using made = new Resources();
  const result = made.add(explained(register, () => complaints(log)));
  const state = (): string | undefined => readTextIfPossible(STATE)?.trim();
  pause(TRIAL_MS);
  for (let waited = 0; state()?.endsWith("ing") && waited < PATIENCE_MS; waited += TRIAL_MS)
    pause(TRIAL_MS);
  if (state() === "disabled") {
    const why = complaints(log) ?? "its log, which dmesg prints, has the reason";
    throw new TsbpfError(`the kernel threw the scheduler out at once: ${why}`);
  }
  made.move();
  return result;
}

function complaints(log: Fd | undefined): string | undefined {
  const record = Buffer.alloc(LONGEST_LOG_RECORD);
  const next = (): number | undefined =>
    log && ifPossible(() => fileCall("read /dev/kmsg", () => readSync(log.number, record)));
  const found: string[] = [];
  for (let length = next(); length; length = next()) {
    const [, text] = /;sched_ext: (.*)/.exec(record.toString("utf8", 0, length)) ?? [];
    if (text && !/" enabled/.test(text)) found.push(text);
  }
  return found.join("; ") || undefined;
}
