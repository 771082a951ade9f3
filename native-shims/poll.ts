import { readFileSync } from "node:fs";
import { isMainThread } from "node:worker_threads";
import { libc } from "./libc";

const RTLD_LAZY = 1;
const RTLD_NODELETE = 0x1000;

let mayBeUnloaded = !isMainThread;

export interface FdWatch {
  start(): void;
  stop(): void;
  close(): void;
}

/** Puts an fd into the event loop's own epoll set, so that waiting takes no thread. It starts stopped. */
export function watchReadable(fd: number, onReadable: () => void): FdWatch {
  keepKoffiLoaded();
  const handle = libc().koffi.node.poll(fd, { readable: true }, onReadable);
  handle.stop();
  return {
    start: () => handle.start({ readable: true }, onReadable),
    stop: () => handle.stop(),
    close: () => handle.close(),
  };
}

/** A worker that ends unloads its addons before it closes their handles, which then calls into nothing. */
function keepKoffiLoaded(): void {
  if (!mayBeUnloaded) return;
  mayBeUnloaded = false;
  const dlopen = libc().function("void *dlopen(const char *, int)");
  const [path] = /\/.*\/koffi\.node$/m.exec(readFileSync("/proc/self/maps", "utf8")) ?? [];
  if (path) dlopen(path, RTLD_LAZY | RTLD_NODELETE);
}
