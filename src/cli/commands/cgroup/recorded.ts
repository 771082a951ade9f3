import { normalize } from "node:path";
import type { CgroupDescription } from "../../../link";
import type { Snapshot } from "../../../machine";
import { CommandError } from "../../errors";

/** The cgroups of a snapshot that have programs, from `root` down, by default all. */
export function recordedTree(
  snapshot: Snapshot,
  root: string | undefined,
  effective: boolean,
): CgroupDescription[] {
  if (effective) throw new CommandError("a snapshot has no listing with 'effective'");
  snapshot.requireListing("cgroup tree");
  const { cgroupRoot, cgroups } = snapshot.listings;
  if (cgroupRoot === undefined) throw new CommandError("cgroup v2 isn't mounted");
  const top = normalize(`${root ?? cgroupRoot}/`);
  if (!top.startsWith(normalize(`${cgroupRoot}/`))) {
    throw new CommandError(
      `${root} is not below ${cgroupRoot}, where the snapshot has its cgroups`,
    );
  }
  return cgroups
    .filter(({ cgroup }) => `${cgroup}/`.startsWith(top))
    .map((it) => ({ ...it, depth: `${it.cgroup}/`.slice(top.length).split("/").length - 1 }));
}
