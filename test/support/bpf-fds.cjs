const { readdirSync, readlinkSync } = require("node:fs");

/** This process's fds of BPF objects and perf events. */
exports.bpfFds = () =>
  readdirSync("/proc/self/fd").flatMap((fd) => {
    try {
      const target = readlinkSync(`/proc/self/fd/${fd}`);
      return /^anon_inode:\[?(bpf|btf|perf_event)/.test(target) ? `${fd} ${target}` : [];
    } catch {
      return [];
    }
  });
