import { execFileSync } from "node:child_process";
import { BPFTOOL } from "./paths";

let version;

/** What the reference bpftool is: `minor` of v7.N, and whether it can print `pids`. */
export function reference() {
  version ??= JSON.parse(execFileSync(BPFTOOL, ["-j", "version"], { encoding: "utf8" }));
  return { minor: Number(version.version.split(".")[1]), hasPids: version.features.skeletons };
}
