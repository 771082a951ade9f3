import { isLibcLoaded, rawSyscall } from "./libc";

/**
 * `process.exit`, without the 3 ms in which Node stops its threads, unless something may be waiting
 * for that: an `exit` listener, or a profiler or other tool that was given to Node.
 */
export function exitPromptly(status: number): never {
  const { execArgv, env } = process;
  const isWatched = execArgv.length > 0 || env.NODE_OPTIONS || env.NODE_V8_COVERAGE;
  if (isLibcLoaded() && !isWatched && process.listenerCount("exit") === 0) {
    rawSyscall("exit_group", status);
  }
  process.exit(status);
}
