import { BpfMap } from "../../src/map/map";
import { BPFFS, fixture } from "../support/harness";

export const pinned = (name) => `pinned ${BPFFS}/m/${name}`;

/** Loads a fixture of test/fixtures/maps with bpftool: programs under p/, and maps under m/. */
export function load(sandbox, name, compiler?) {
  const object = fixture(`maps/${name}`, compiler);
  sandbox.bpftoolOk(`prog loadall ${object} ${BPFFS}/p pinmaps ${BPFFS}/m`);
}

/** Creates a map with bpftool, and gives the words that select it. */
export function create(sandbox, name, type, key, value, entries, more = "") {
  sandbox.sh(`mkdir -p ${BPFFS}/m; $BPFTOOL map create ${BPFFS}/m/${name} type ${type} \
    key ${key} value ${value} entries ${entries} name ${name.slice(0, 15)} ${more}`);
  return pinned(name);
}

export const open = (sandbox, name) => BpfMap.pinned(sandbox.outside(`${BPFFS}/m/${name}`));

export function runProgram(sandbox, name, times = 1) {
  const packet = sandbox.file("packet", Buffer.alloc(64));
  sandbox.bpftoolOk(`prog run pinned ${BPFFS}/p/${name} data_in ${packet} repeat ${times}`);
}

export const hex = (bytes) =>
  `hex ${Buffer.from(bytes).toString("hex").replace(/../g, "$& ")}`.trim();

/** `length` bytes that count up from `first`. */
export const counting = (length, first = 1) => hex(Array.from({ length }, (_, i) => first + i));

/** One map of each type that can be dumped, with entries where bpftool can add any. */
export function createEveryType(sandbox) {
  load(sandbox, "values");
  const program = `pinned ${BPFFS}/p/use_globals`;
  const inner = create(sandbox, "inner", "array", 4, 4, 1);
  const index = "1 0 0 0";
  const maps = [
    ["hash", 4, 8, counting(4), counting(8)],
    ["hash", 16, 12, counting(16), counting(12)],
    ["hash", 17, 40, counting(17), counting(40)],
    ["lru_hash", 2, 17, counting(2), counting(17)],
    ["array", 4, 3, index, counting(3)],
    ["percpu_hash", 9, 5, counting(9), counting(5)],
    ["lru_percpu_hash", 4, 8, counting(4), counting(8)],
    ["percpu_array", 4, 20, index, counting(20)],
    ["lpm_trie", 8, 2, "8 0 0 0 10 0 0 0", counting(2), "flags 1"],
    ["array_of_maps", 4, 4, index, inner, `inner_map ${inner}`],
    ["hash_of_maps", 20, 4, counting(20), inner, `inner_map ${inner}`],
    ["prog_array", 4, 4, index, program],
    ["devmap", 4, 4, index, index],
    ["devmap_hash", 4, 8, counting(4), "1 0 0 0 0 0 0 0"],
    ["cpumap", 4, 4],
    ["perf_event_array", 4, 4],
    ["cgroup_array", 4, 4],
    ["stack_trace", 4, 16],
    ["sockmap", 4, 4],
    ["sockmap", 4, 8],
    ["sockhash", 4, 8],
    ["xskmap", 4, 4],
    ["reuseport_sockarray", 4, 4],
    ["reuseport_sockarray", 4, 8],
    ["cgroup_storage", 8, 4],
    ["percpu_cgroup_storage", 8, 4],
  ];
  return maps.map(([type, keySize, valueSize, key, value, more]) => {
    const entries = type.endsWith("storage") ? 0 : 2;
    const map = create(
      sandbox,
      `${type}_${keySize}_${valueSize}`,
      type,
      keySize,
      valueSize,
      entries,
      more,
    );
    if (key) sandbox.bpftoolOk(`map update ${map} key ${key} value ${value}`);
    return { type, map, key, value };
  });
}

/** Loads the maps of readable.bpf.c, with `count` connections from 10.0.0.0 on, and as many events. */
export function loadConnections(sandbox, count) {
  const settings = "set server=192.168.0.1 set server_port=443 set gateway_mac=01:02:03:04:05:06";
  sandbox.ok(
    `--human prog loadall ${fixture("maps/readable")} ${BPFFS}/p pinmaps ${BPFFS}/m ${settings}`,
  );
  if (count > 0) runProgram(sandbox, "count_each_connection", count);
}

/** A command line in which text in single quotes is one word. */
export const line = (text) => text.match(/'[^']*'|\S+/g).map((word) => word.replace(/^'|'$/g, ""));
