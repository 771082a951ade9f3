// kernels: host 6.1 6.12
// The rules by which a refusal is explained, against what each kernel takes.
import { BpfMap } from "../../src/index";
import { whyNotCreated } from "../../src/map/creation-rules";
import { bpf_map_type_names } from "../../src/uapi/bpf";
import { BPFFS, compare, expect, test } from "../support/harness";

const EINVAL = 22;
/** A sound definition of each type that needs no BTF: key, value, entries and flags. */
const SOUND = {
  "hash percpu_hash lru_hash lru_percpu_hash array percpu_array prog_array perf_event_array cgroup_array":
    [4, 4, 2, 0],
  "devmap devmap_hash cpumap xskmap sockmap sockhash reuseport_sockarray array_of_maps hash_of_maps":
    [4, 4, 2, 0],
  lpm_trie: [8, 4, 2, 1],
  stack_trace: [4, 32, 2, 0],
  "queue stack bloom_filter": [0, 4, 2, 0],
  "cgroup_storage percpu_cgroup_storage": [8, 4, 0, 0],
  "ringbuf user_ringbuf": [0, 0, 65536, 0],
};
const SIZES = [0, 1, 4, 5, 8, 12, 16, 260, 261, 512];
const FLAGS = [1, 2, 8, 24, 32, 64, 128, 384, 512, 1024, 2048, 4096, 1 << 25];

test("every refusal of a changed definition names a rule, and no rule condemns an accepted one", () => {
  using inner = BpfMap.create({ type: "array", keySize: 4, valueSize: 4, maxEntries: 1 });
  const wrong = [];
  for (const [types, [keySize, valueSize, maxEntries, flags]] of Object.entries(SOUND)) {
    for (const type of types.split(" ")) {
      const innerMap = type.endsWith("of_maps") ? inner : undefined;
      const changes = [
        {},
        ...SIZES.flatMap((size) => [{ keySize: size }, { valueSize: size }]),
        ...[0, 3].map((count) => ({ maxEntries: count })),
        ...FLAGS.map((flag) => ({ flags: flags ^ flag })),
        { innerMap: undefined },
      ];
      for (const change of changes) {
        const map = { type, keySize, valueSize, maxEntries, flags, innerMap, ...change };
        const rule = whyNotCreated(
          {
            map_type: bpf_map_type_names.indexOf(type),
            key_size: map.keySize,
            value_size: map.valueSize,
            max_entries: map.maxEntries,
            map_flags: map.flags,
            inner_map_fd: map.innerMap?.fd.number,
          },
          EINVAL,
        );
        let refusal;
        try {
          BpfMap.create(map)[Symbol.dispose]();
        } catch (error) {
          refusal = error.reason;
        }
        if (!refusal === rule.startsWith(`${type} maps `))
          wrong.push([type, change, refusal, rule].map((it) => JSON.stringify(it)).join(" "));
      }
    }
  }
  expect(wrong).toEqual([]);
});

test("map create keeps bpftool's error, and adds the rule", ({ sandbox }) => {
  const why = (words) => compare(sandbox, `map create ${BPFFS}/m type ${words} name m`).stderr;
  expect(why("lpm_trie key 8 value 4 entries 2")).toContain(
    "tsbpf: lpm_trie maps need the flag BPF_F_NO_PREALLOC (1)",
  );
  expect(why("sk_storage key 4 value 4 entries 0 flags 1")).toContain("need BTF types");
});
