// Loads the bundled example in a mount namespace of its own. Its pins go when that does.
import { installAndBuild, runAsRoot } from "./shell.mjs";

const STEPS = [
  "prog load examples/demo.bpf.o /sys/fs/bpf/demo pinmaps /sys/fs/bpf/maps",
  "prog show pinned /sys/fs/bpf/demo --json",
  "map show pinned /sys/fs/bpf/maps/by_length",
];

const script = [
  "mount -t bpf bpf /sys/fs/bpf",
  ...STEPS.flatMap((step) => [`printf '\\n$ tsbpf ${step}\\n'`, `"$0" bin/tsbpf ${step}`]),
].join("\n");

installAndBuild();
runAsRoot("unshare", ["--mount", "sh", "-ec", script, process.execPath]);
