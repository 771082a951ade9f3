import { version } from "../../../../package.json";
import { command } from "../../command";

/** The bpftool that tsbpf mirrors, and the libbpf whose behaviour its loader has. */
const BPFTOOL_VERSION = "7.8.0";
const LIBBPF_VERSION = "1.8";

// Scripts read these keys to learn whether JIT disassembly (llvm) and pids (skeletons) are there.
const FEATURES = { libbfd: false, llvm: true, crypto: false, skeletons: true, bootstrap: false };

export default command({
  summary: "Print the version, and that of the bpftool which it mirrors",
  description: `Run through a link named bpftool, the first line is bpftool's, so that build systems
accept it. In JSON, "version" is always bpftool's, and "tsbpf_version" is tsbpf's own.`,
  example: "version",
  args: {},
  run(_, { out, programName }) {
    const lines =
      programName === "bpftool"
        ? [`bpftool v${BPFTOOL_VERSION}`, `using tsbpf v${version}`]
        : [`tsbpf v${version}`, `compatible with bpftool v${BPFTOOL_VERSION}`];
    out.result(
      {
        version: BPFTOOL_VERSION,
        libbpf_version: LIBBPF_VERSION,
        features: FEATURES,
        tsbpf_version: version,
      },
      `${lines.join("\n")}\nfeatures: llvm, skeletons\n`,
    );
  },
});
