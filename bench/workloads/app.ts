import { compileSource } from "../../test/support/fixtures";
import { INSTALLED_TSBPF } from "../../test/support/paths";
import { BPFFS, type Sandbox } from "../../test/support/sandbox";
import type { Run, Workload } from "../workload";

const ENTRIES = 1_000_000;
const APP = `${BPFFS}/app`;

/** A table with 16-byte keys, to which each run of the program adds an entry. */
function source(members: string, entries: number): string {
  return `
    struct flow { __u32 source, destination, ports, protocol; };
    struct counters { ${members} };
    struct {
      __uint(type, BPF_MAP_TYPE_HASH);
      __uint(max_entries, ${entries});
      __type(key, struct flow);
      __type(value, struct counters);
    } flows SEC(".maps");
    __u32 next;
    SEC("xdp") int fill(struct xdp_md *ctx) {
      __u32 n = next++;
      struct flow flow = { 0x0a000000 + n, 0xc0a80001, n % 28000, 6 };
      struct counters counters = { .packets = n, .bytes = n * 1500ULL };
      bpf_map_update_elem(&flows, &flow, &counters, BPF_ANY);
      return XDP_PASS;
    }`;
}

function upgrade(sandbox: Sandbox, scale: number): Run {
  const entries = ENTRIES * scale;
  const old = compileSource(sandbox, "old", source("__u64 bytes; __u32 packets;", entries));
  const next = compileSource(sandbox, "next", source("__u64 seen, packets, bytes;", entries));
  const [flows, copy] = [`pinned ${APP}/maps/flows`, `pinned ${BPFFS}/copy/flows`];
  sandbox.ok(`app apply ${old} ${APP} attach fill dev lo`);
  const packet = sandbox.file("packet", Buffer.alloc(64));
  sandbox.bpftoolOk(`prog run pinned ${APP}/progs/fill data_in ${packet} repeat ${entries}`);
  sandbox.ok(`prog loadall ${old} ${BPFFS}/copy pinmaps ${BPFFS}/copy`);
  const tsbpf = `'${process.execPath}' '${INSTALLED_TSBPF}'`;
  const saveAndRestore = `${tsbpf} map save ${flows} file saved && ${tsbpf} map restore ${copy} file saved`;
  return {
    args: "",
    commands: {
      ours: [process.execPath, INSTALLED_TSBPF, "app", "apply", next, APP],
      theirs: ["sh", "-c", saveAndRestore],
    },
    reset() {
      sandbox.ok(`app apply ${old} ${APP} discard seen`);
      sandbox.ok(`map clear ${copy}`);
    },
    outcome: (stdout) => sandbox.ok(`map count ${stdout.includes("convert map") ? flows : copy}`),
  };
}

export default [
  {
    name: "app-upgrade",
    title: (scale) =>
      `\`app apply\` against tsbpf's own \`map save\` and \`restore\`, converting ${(ENTRIES * scale).toLocaleString("en")} entries`,
    budget: { kind: "speedup", limit: 1 / 4 },
    prepare: upgrade,
  },
] satisfies Workload[];
