// Preloaded into every tsbpf that a test runs.
const { writeSync } = require("node:fs");
const { bpfFds } = require("./bpf-fds.cjs");

process.on("exit", () => {
  const leaked = bpfFds();
  if (leaked.length > 0) writeSync(2, `LEAKED FDS: ${leaked.join(", ")}\n`);
});
