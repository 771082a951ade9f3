// Addresses as real projects lay them out.
import { BpfObject, deleteWhere, MapView } from "../../src";
import { compileSource } from "../support/fixtures";
import { BPFFS, expect, test } from "../support/harness";
import { line } from "./support";

const TYPES = `union v6addr { __u8 addr[16]; __u32 words[4]; };
  struct tagged { unsigned __int128 saddr, daddr; __u16 family, lport, dport; };
  struct flow { union { __be32 src; __be32 srcv6[4]; }; union { __be32 dst; __be32 dstv6[4]; }; __u16 port16[2]; };
  struct cache { __u32 prefixlen; __u16 cluster; __u8 pad, family; union { struct { __u32 ip4, pad1, pad2, pad3; }; union v6addr ip6; }; };
  typedef __u64 mac_t;
  struct peer { mac_t mac; union { __u32 ip4; union v6addr ip6; } tunnel; };
  struct service { __u32 prefixlen; __be32 addr; __u16 port, pad; };
  struct policy { __u32 prefixlen, label; };
  struct track { union { struct { enum { LEG, NAT } what; }; __u32 word; }; union { struct { __u32 packets, replies; } leg; struct { __be32 addr; } nat; }; };
  struct tally { __u32 ip, ipv4, ipv6, rx_ipv4, non_ip, ip_ver; };
  struct ends { __u32 local_ip4, remote_ip4; __u16 sport, dport; };`;
const MAPS = {
  tagged: ["HASH", "struct tagged", "int"],
  flows: ["HASH", "struct flow", "int"],
  cache: ["LPM_TRIE", "struct cache", "struct peer"],
  services: ["LPM_TRIE", "struct service", "int"],
  routes: ["LPM_TRIE", "struct { __u32 prefixlen; __be32 addr; }", "int"],
  policy: ["LPM_TRIE", "struct policy", "int"],
  track: ["HASH", "int", "struct track"],
  tally: ["HASH", "int", "struct tally"],
  ends: ["HASH", "struct ends", "int"],
};

function objectOf(sandbox) {
  const maps = Object.entries(MAPS).map(
    ([name, [type, key, value]]) =>
      `struct { __uint(type, BPF_MAP_TYPE_${type}); __uint(max_entries, 9); __uint(map_flags, 1); __type(key, ${key}); __type(value, ${value}); } ${name} SEC(".maps");`,
  );
  return compileSource(
    sandbox,
    "real",
    `${TYPES}\n${maps.join("\n")}\nSEC("xdp") int p(void *c) { return 2; }`,
  );
}

async function all(view, where?) {
  const found = [];
  for await (const entry of view.entries({ where })) found.push(entry);
  return found;
}
const values = async (view, where) => (await all(view, where)).map(({ value }) => value).sort();

test("an address is read by its family, and a union is one address under either name", async ({
  sandbox,
}) => {
  using bpf = BpfObject.read(objectOf(sandbox)).load();
  const [tagged, flows] = ["tagged", "flows"].map((it) => new MapView(bpf.map(it)));
  tagged.set({ family: 2, saddr: "127.0.0.1", daddr: "10.0.0.5", dport: 443 }, 1);
  tagged.set({ family: 10, saddr: "7f00:1::", daddr: "fd00::5", lport: 443 }, 2);
  expect((await all(tagged, "addr == 127.0.0.1"))[0].key).toMatchObject({
    saddr: "127.0.0.1",
    daddr: "10.0.0.5",
  });
  expect(await values(tagged, "saddr == 7f00:1::")).toEqual([2]);
  expect([await values(tagged, "port == 443"), await values(tagged, "port != 443")]).toEqual([
    [1, 2],
    [],
  ]);
  expect(() => tagged.set({ saddr: "10.0.0.1" }, 3)).toThrow(
    "key.family must say that it is an IPv4 address",
  );

  flows.set({ src: "32.1.13.184", dst: "10.0.0.5", port16: [1, 443] }, 1);
  flows.set({ srcv6: "2001:db8::", dst: "2001:db8::5" }, 2);
  const [long] = await all(flows, "dstv6 == 2001:db8::5");
  expect(long.key).toEqual({ src: "2001:db8::", dst: "2001:db8::5", port16: [0, 0] });
  expect(flows.get(long.key)).toBe(2);
  for (const where of ["src == 32.1.13.184", "srcv6 in 32.0.0.0/8", "port == 443"])
    expect(await values(flows, where), where).toEqual([1]);
});

test("a trie with members before or after its address shows and takes the true network", async ({
  sandbox,
}) => {
  using bpf = BpfObject.read(objectOf(sandbox)).load();
  const [cache, services] = ["cache", "services"].map((it) => new MapView(bpf.map(it)));
  cache.set({ family: 1, ip: "10.1.2.0/24" }, { mac: "aa:bb:cc:dd:ee:ff", tunnel: "192.0.2.7" });
  cache.set({ family: 2, ip6: "2001:db8::/32" }, { tunnel: "fd00::7" });
  const [short] = await all(cache, "10.1.2.9 in key");
  expect(short).toEqual({
    key: { prefixlen: 56, cluster: 0, pad: 0, family: 1, ip: "10.1.2.0/24" },
    value: { mac: "aa:bb:cc:dd:ee:ff", tunnel: "192.0.2.7" },
  });
  expect(cache.get(short.key)).toEqual(short.value);
  expect(await all(cache, "ip in 2000::/3")).toMatchObject([
    { key: { prefixlen: 64, ip: "2001:db8::/32" } },
  ]);
  expect(await all(cache, "ip in 32.0.0.0/8")).toEqual([]);
  expect(() => cache.set({ ...short.key, ip: "10.1.0.0/16" }, {})).toThrow("make it 48");
  expect(() => cache.set({ family: 2, ip: "10.1.0.0/16" }, {})).toThrow("must say");
  expect(() => services.set({ addr: "10.0.0.1", port: 80 }, 1)).toThrow("give its prefix length");
  services.set({ prefixlen: 48, addr: "10.0.0.1", port: 80 }, 1);
  expect((await all(services, "addr == 10.0.0.1"))[0].key.addr).toBe("10.0.0.1/32");
});

test("a prefix that is given by its members, without a length, is its one address", async ({
  sandbox,
}) => {
  using bpf = BpfObject.read(objectOf(sandbox)).load();
  const routes = new MapView(bpf.map("routes"));
  routes.set({ addr: "11.0.0.1" }, 1);
  routes.set({ prefixlen: 0, addr: "0.0.0.0" }, 2);
  expect(() => routes.set({}, 3)).toThrow("give a prefix");
  expect(await all(routes)).toEqual([
    { key: "11.0.0.1/32", value: 1 },
    { key: "0.0.0.0/0", value: 2 },
  ]);
});

test("counters that are named after protocols are numbers", ({ sandbox }) => {
  using bpf = BpfObject.read(objectOf(sandbox)).load();
  const view = new MapView(bpf.map("tally"));
  const value = { ip: 1, ipv4: 2, ipv6: 3, rx_ipv4: 4, non_ip: 5, ip_ver: 6 };
  view.set(0, value);
  expect([view.get(0), view.guesses]).toEqual([value, undefined]);
});

test("a guess is said once, and a search names the byte order that would find something", ({
  sandbox,
}) => {
  sandbox.ok(`prog load ${objectOf(sandbox)} ${BPFFS}/p pinmaps ${BPFFS}/m`);
  const map = `pinned ${BPFFS}/m/ends`;
  sandbox.ok(`map update ${map} key json {"local_ip4":${0x0a000005},"dport":443} value json 1`);
  const run = (words) => sandbox.tsbpf(line(`--human map dump ${map} ${words}`));
  expect(run("").stderr).toBe(
    "tsbpf: by a guess, this reads local_ip4, remote_ip4 as IPv4 in network order ('as local_ip4=ipv4_host' changes that); sport, dport as a number in the host's order ('as sport=be' changes that)\n",
  );
  const where = "where 'local_ip4 == 10.0.0.5 and dport == 443'";
  expect(run(where).stderr).toContain(
    "would in the other byte order: add 'as local_ip4=ipv4_host'\n",
  );
  expect(run(`${where} as local_ip4=ipv4_host`).stdout).toContain("10.0.0.5");
  expect(run("where 'dport == 443'").stderr).not.toContain("nothing matches");
});

test("a delete by addresses of one family leaves the other, and a trie's key needs its length", async ({
  sandbox,
}) => {
  using bpf = BpfObject.read(objectOf(sandbox)).load();
  const flows = new MapView(bpf.map("flows"));
  for (const [value, src] of ["10.0.0.1", "10.0.0.2", "fc00::1", "fc00::2"].entries())
    flows.set({ src }, value);
  expect(deleteWhere(flows, "srcv6 != fc00::1")).toMatchObject({ deleted: 1, undecided: 2 });
  expect(deleteWhere(flows, "src != 10.0.0.1")).toMatchObject({ deleted: 1, undecided: 1 });
  flows.set({ src: "fc00:1::" }, 4);
  expect(deleteWhere(flows, "src not in (10.0.0.1, fc00::1, fc00:1::)").deleted).toBe(0);
  expect(await values(flows, undefined)).toEqual([0, 2, 4]);
  const track = new MapView(bpf.map("track"));
  track.set(1, { what: "NAT", nat: { addr: "10.0.0.5" } });
  for (const where of ["packets > 9", "replies == 0"])
    expect(() => deleteWhere(track, where)).toThrow("add a condition on 'what'");
  expect(deleteWhere(track, "what == LEG and packets > 9").deleted).toBe(0);
  expect(() => new MapView(bpf.map("policy")).set({ label: 7 }, 1)).toThrow(
    "give its prefix length",
  );
  const cache = new MapView(bpf.map("cache"));
  cache.set({ family: 1, ip: "10.0.0.0/8" }, {});
  cache.set({ family: 2, ip: "::/0" }, {});
  expect(await all(cache, "10.0.0.5 in key")).toHaveLength(1);
  expect(() => cache.set({ family: 1, ip: "f00d::1" }, {})).toThrow("must say that it is an IPv6");
});
