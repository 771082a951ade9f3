import { execFileSync, spawnSync } from "node:child_process";
import { BPFTOOL } from "./paths";

let facts;

/**
 * What the reference bpftool is: `minor` of v7.N, whether it looks for `pids`,
 * and whether it finds them on this kernel.
 */
export function reference() {
  facts ??= examine();
  return facts;
}

function examine() {
  const { version, features } = JSON.parse(
    execFileSync(BPFTOOL, ["-j", "version"], { encoding: "utf8" }),
  );
  // Its iterator needs the address of a variable, which only CONFIG_KALLSYMS_ALL lists.
  const findsFiles = () =>
    spawnSync("grep", ["-qw", "bpf_link_fops", "/proc/kallsyms"]).status === 0;
  return {
    minor: Number(version.split(".")[1]),
    seeksPids: features.skeletons,
    hasPids: features.skeletons && findsFiles(),
  };
}
