/** On SIGUSR1 Node opens its debugger, through which any local user could run code as this process. */
export function refuseDebugger(): void {
  process.on("SIGUSR1", () => {});
  const isWanted = `${process.execArgv} ${process.env.NODE_OPTIONS}`.includes("--inspect");
  if (isWanted || !process.features.inspector) return;
  // The signal may have come while Node was starting. A Node without a debugger lacks this module.
  const inspector: typeof import("node:inspector") = require("node:inspector");
  if (inspector.url() !== undefined) inspector.close();
}
