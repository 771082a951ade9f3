import { BPFFS, expect, fixture, test } from "../support/harness";
import { CACHE } from "../support/paths";
import { create, line, loadConnections, pinned } from "./support";

const [CONNS, MIXED, PER_CPU] = ["conns", "mixed", "per_cpu"].map(pinned);
const cells = (text) =>
  text
    .trimEnd()
    .split("\n")
    .map((row) => row.trim().split(/ {2,}/));
// bpftool cannot print a float.
const rawValue = (sandbox, map, key) =>
  JSON.parse(
    sandbox.bpftoolOk(`-j map lookup ${map} key ${key}`).replace(/\(unsupported[^)]*\)/, "0"),
  ).formatted;

test("a dump is a table with true values and no padding, and JSON has the same without bytes", ({
  sandbox,
}) => {
  loadConnections(sandbox, 6);
  const [titles, ...rows] = cells(sandbox.ok(`--human map dump ${CONNS} sort saddr`));
  expect(titles.join(" ")).toBe("saddr daddr sport dport proto packets bytes last_seen state comm");
  expect(rows[5].toSpliced(7, 1).join(" ")).toBe(
    "10.0.0.5 192.168.0.1 1029 443 6 5 7500 CLOSED curl",
  );
  const record = JSON.parse(
    sandbox.ok(line(`--human --ndjson map dump ${CONNS} where 'packets == 5'`)),
  );
  expect(record).toEqual({
    key: {
      saddr: "10.0.0.5",
      daddr: "192.168.0.1",
      sport: 1029,
      dport: 443,
      proto: 6,
      pad: [0, 0, 0],
    },
    value: {
      packets: 5,
      bytes: 7500,
      last_seen: Number(rows[5][7]),
      state: "CLOSED",
      comm: "curl",
    },
  });
  const lookup = [
    "--human",
    "map",
    "lookup",
    ...line(CONNS),
    "key",
    "json",
    JSON.stringify(record.key),
  ];
  expect(cells(sandbox.ok(lookup))).toEqual([titles, rows[5]]);
  expect(sandbox.json(lookup)).toEqual(record);
  expect(sandbox.ok(`--human map dump ${pinned("others")}`)).toMatch(/^saddr .*\nno entries\n$/);
});

test("the type decides first and the name second, and anything unclear stays a number", ({
  sandbox,
}) => {
  loadConnections(sandbox, 0);
  const typed = {
    peer: "fd00::5",
    mac: "aa:bb:cc:dd:ee:ff",
    src_ip: "10.0.0.5",
    ip_count: 5,
    seq: 1,
    vlan: 1,
    hops: [{ addr: "1.2.3.4" }],
  };
  sandbox.ok(`map update ${MIXED} key json 1 value json ${JSON.stringify(typed)}`);
  expect(rawValue(sandbox, MIXED, "1 0 0 0").value).toMatchObject({
    mac: [170, 187, 204, 221, 238, 255],
    src_ip: 83886090,
    seq: 1,
  });
  const shown = (words = "") =>
    sandbox.json(`--human map lookup ${MIXED} key json 1 ${words}`).value;
  expect(shown()).toMatchObject({
    ...typed,
    seq: 2 ** 24,
    vlan: 256,
    hops: [{ addr: "1.2.3.4" }, { addr: "0.0.0.0" }],
  });
  expect(
    shown("as src_ip=raw as ip_count=ipv4 as seq=hex as mac=bytes as hops=raw as peer=ipv4"),
  ).toMatchObject({
    src_ip: 83886090,
    ip_count: "5.0.0.0",
    seq: "0x1",
    mac: "aabbccddeeff",
    hops: [{ addr: 0x04030201 }, { addr: 0 }],
    peer: "253.0.0.0",
  });
  sandbox.ok(`--human map update ${MIXED} key json 1 value json {"vlan":1}`);
  expect(rawValue(sandbox, MIXED, "1 0 0 0").value).toMatchObject({ vlan: 256, seq: 1 });

  const refusal = (words) => sandbox.tsbpf(`${words}`).stderr;
  expect(refusal(`--human map dump ${MIXED} as vlan=ipv6`)).toBe(
    "Error: as: value.vlan, of 2 bytes, cannot be shown as ipv6\n",
  );
  expect(refusal(`--human map dump ${MIXED} as vlna=hex`)).toContain(
    "the members are key, peer, mac, vlan",
  );
  expect(refusal(`map update ${MIXED} key json 1 value json {"mac":"aa:bb"}`)).toContain(
    "value.mac: expected a MAC address",
  );
  expect(refusal(`map dump ${MIXED} as vlan=hex`)).toBe(
    "tsbpf: 'as' changes what is printed only with --human\n",
  );
});

test("text that looks like an address stays text in an array of char", ({ sandbox }) => {
  loadConnections(sandbox, 0);
  sandbox.ok(`map update ${CONNS} key json {} value json {"comm":"10.0.0.0/8"}`);
  expect(sandbox.bpftoolJson(`map dump ${CONNS}`)[0].formatted.value.comm).toBe("10.0.0.0/8");
});

test("set takes addresses, and a number is the true value only under --human", ({ sandbox }) => {
  const constants = (flag, name) => {
    sandbox.ok(
      `${flag} prog loadall ${fixture("maps/readable")} ${BPFFS}/${name} pinmaps ${BPFFS}/${name}_maps set server=10.0.0.5 set server_port=443 set gateway_mac=01:02:03:04:05:06`,
    );
    const [{ formatted }] = sandbox.bpftoolJson(
      `map dump pinned ${BPFFS}/${name}_maps/readable_rodata`,
    );
    return Object.assign({}, ...formatted.value[".rodata"]);
  };
  const common = { server: 83886090, gateway_mac: [1, 2, 3, 4, 5, 6] };
  expect(constants("", "a")).toEqual({ ...common, server_port: 443 });
  expect(constants("--human", "b")).toEqual({ ...common, server_port: 47873 });
});

test("prefixes are typed, shown and searched, with or without types", ({ sandbox }) => {
  loadConnections(sandbox, 0);
  for (const map of [pinned("routes"), create(sandbox, "bare", "lpm_trie", 8, 4, 8, "flags 1")]) {
    for (const prefix of ["10.0.0.0/8", "10.1.0.0/16", "192.168.0.0/24"])
      sandbox.ok(`map update ${map} key json "${prefix}" value 1 0 0 0`);
    expect(sandbox.bpftoolJson(`map lookup ${map} key 32 0 0 0 192 168 0 9`).value[0]).toBe("0x01");
    const as = map.endsWith("bare") ? "as key=ipv4" : "";
    const keys = (where) =>
      sandbox
        .json(line(`--human map dump ${map} ${as} sort key where '${where}'`))
        .map(({ key }) => key);
    expect(keys("key in 10.0.0.0/8")).toEqual(["10.0.0.0/8", "10.1.0.0/16"]);
    expect(keys("key in 10.0.0.0/9")).toEqual(["10.1.0.0/16"]);
    expect(keys("10.2.0.1 in key or key == 192.168.0.0/24")).toEqual([
      "10.0.0.0/8",
      "192.168.0.0/24",
    ]);
  }
  sandbox.ok(`map update ${pinned("routes6")} key json fd00::/64 value json 7`);
  expect(
    sandbox.json(line(`--human map dump ${pinned("routes6")} where 'prefixlen == 64'`)),
  ).toEqual([{ key: "fd00::/64", value: 7 }]);
});

test("per-CPU counters are summed and say so; other members and per_cpu show each CPU", ({
  sandbox,
  skip,
}) => {
  loadConnections(sandbox, 0);
  const cpus = Number(sandbox.sh("getconf _NPROCESSORS_CONF"));
  if (cpus < 2) skip("the machine has one CPU");
  const values = [0, 1].map((cpu) => ({
    cpu,
    value: { packets: "18446744073709551615", bytes: 10 + cpu, last_seen: 5 + cpu },
  }));
  sandbox.ok(`--human map update ${PER_CPU} key json 443 value json ${JSON.stringify(values)}`);
  const [titles, row] = cells(sandbox.ok(`--human map dump ${PER_CPU}`));
  expect(titles.slice(0, 4)).toEqual(["key", "sum(packets)", "sum(bytes)", "last_seen[cpu]"]);
  expect(row.slice(0, 4)).toEqual([
    "443",
    "18446744073709551614",
    "21",
    expect.stringMatching(/^\[5,6/),
  ]);
  expect(sandbox.json(`--human map dump ${PER_CPU}`)[0]).toMatchObject({
    value: { bytes: 21 },
    summed_cpus: cpus,
  });
  expect(cells(sandbox.ok(`--human map dump ${PER_CPU} per_cpu`))[2].slice(0, 4)).toEqual([
    "443",
    "1",
    "18446744073709551615",
    "11",
  ]);
  const count = (words) => Number(sandbox.ok(line(`map count ${PER_CPU} where ${words}`)));
  expect(
    ["'bytes == 21'", "'bytes == 11'", "'bytes == 11' per_cpu", "'last_seen == 6'"].map(count),
  ).toEqual([1, 0, 1, 1]);

  const stays = sandbox.tsbpf(line(`map delete ${PER_CPU} where 'last_seen < 6'`));
  expect(stays).toMatchObject({
    stdout: "deleted 0 entries\n",
    stderr: expect.stringContaining("matched only on some CPUs"),
  });
  const { stderr } = sandbox.tsbpf(
    `--human map update ${PER_CPU} key json 443 value json {"bytes":7}`,
  );
  expect(stderr).toContain(`each of the ${cpus} CPUs gets the value`);
  expect(count(`'bytes == ${7 * cpus}'`)).toBe(1);
});

test("slots show the id and name of what they hold, and empty ones are left out", ({ sandbox }) => {
  loadConnections(sandbox, 0);
  const program = `pinned ${BPFFS}/p/count_each_connection`;
  sandbox.bpftoolOk(`map update ${pinned("jumps")} key 2 0 0 0 value ${program}`);
  const { id } = sandbox.bpftoolJson(`prog show ${program}`);
  expect(sandbox.json(`--human map dump ${pinned("jumps")}`)).toEqual([
    { key: 2, value: { id, name: "count_each_connection" } },
  ]);
  const inner = create(sandbox, "inner", "array", 4, 4, 1);
  const outer = create(sandbox, "outer", "array_of_maps", 4, 4, 3, `inner_map ${inner}`);
  sandbox.bpftoolOk(`map update ${outer} key 1 0 0 0 value ${inner}`);
  const innerId = `${sandbox.bpftoolJson(`map show ${inner}`).id}`;
  expect(cells(sandbox.ok(`--human map dump ${outer}`))).toEqual([
    ["key", "id", "name"],
    ["1", innerId, "inner"],
  ]);
});

test("ktime shows an age, and where compares ages", ({ sandbox }) => {
  loadConnections(sandbox, 2);
  sandbox.ok(
    `--human map update ${CONNS} key json {} value json {"last_seen":"never"} as last_seen=ktime`,
  );
  const ages = (where) =>
    sandbox
      .json(line(`--human map dump ${CONNS} as last_seen=ktime where '${where}'`))
      .map(({ value }) => value.last_seen);
  expect(ages("last_seen > 0s and proto == 6")).toEqual(
    Array(2).fill(expect.stringMatching(/^(\dm)?\d+\.\d{3}s$/)),
  );
  expect(ages("last_seen > 1000d")).toEqual([]);
  expect(ages("proto == 0")).toEqual(["never"]);
});

test("types gives a map without BTF its members, and refuses types of another size", ({
  sandbox,
}) => {
  const map = create(sandbox, "bare", "hash", 16, 40, 4);
  const types = `types ${fixture("maps/readable")} key connection value traffic`;
  sandbox.ok(`map update ${map} key json {"saddr":"10.0.0.5"} value json {"bytes":3} ${types}`);
  expect(sandbox.json(`--human map dump ${map} ${types}`)).toMatchObject([
    { key: { saddr: "10.0.0.5" }, value: { bytes: 3 } },
  ]);
  expect(sandbox.json(`map dump ${map} ${types}`)[0].formatted.key.saddr).toBe(83886090);
  expect(sandbox.json(`--human map dump ${map}`)[0].key).toBe("0a000005".padEnd(32, "0"));
  expect(sandbox.tsbpf(`map dump ${map} ${types.replace("traffic", "event")}`).stderr).toContain(
    "'event' has 32 bytes, but the map's value has 40",
  );
  expect(sandbox.tsbpf(`map dump ${map} ${types}s`).stderr).toContain(
    "there is no type 'traffics'",
  );
});

test("CSV and tables keep text as text", ({ sandbox }) => {
  loadConnections(sandbox, 0);
  const texts = ["=1+1", 'a,"b"', "007", "\u001b[2J\n", "é漢", "\\x0a\\n"];
  const lines = texts.map(
    (comm, i) =>
      `map update ${CONNS} key json '{"proto":${i}}' value json '${JSON.stringify({ comm })}'`,
  );
  sandbox.ok("batch file -", { input: lines.join("\n") });
  sandbox.file("out.csv", sandbox.ok(`--csv --human map dump ${CONNS} sort proto`));
  const read = sandbox.sh(
    `python3 -c 'import csv, json; print(json.dumps(list(csv.DictReader(open("out.csv", encoding="utf8"), quoting=csv.QUOTE_NONNUMERIC))))'`,
  );
  expect(JSON.parse(read).map(({ comm }) => comm)).toEqual([
    "'=1+1",
    'a,"b"',
    "007",
    "\\x1b[2J\\x0a",
    "é漢",
    "\\x5cx0a\\n",
  ]);
  expect(JSON.parse(read)[1]).toMatchObject({ saddr: "0.0.0.0", proto: 1 });
  expect(
    cells(sandbox.ok(`--human map dump ${CONNS} sort proto`)).map((row) => row.at(-1)),
  ).toEqual(["comm", ...texts.with(3, "\\x1b[2J\\x0a")]);
  expect(
    sandbox.json(`--human map dump ${CONNS} sort proto`).map(({ value }) => value.comm),
  ).toEqual(texts);
  expect(sandbox.ok(`--csv map show ${CONNS}`)).toMatch(
    /^"ID","TYPE","NAME".*\n\d+,"hash","conns",/,
  );
});

test("event_pipe decodes readably, and where leaves records out and still takes them", ({
  sandbox,
}) => {
  loadConnections(sandbox, 8);
  const pipe = `map event_pipe ${pinned("events")} type event`;
  expect(cells(sandbox.ok(line(`--human ${pipe} where 'dport == 443' count 2`)))).toEqual([
    ["flow.saddr", "flow.daddr", "flow.sport", "flow.dport", "flow.proto", "name"],
    ["10.0.0.1", "192.168.0.1", "1025", "443", "6", "curl"],
    ["10.0.0.3", "192.168.0.1", "1027", "443", "6", "curl"],
  ]);
  expect(sandbox.json(`--human ${pipe} count 1`)).toMatchObject([
    { value: { flow: { saddr: "10.0.0.4" }, name: "curl" } },
  ]);
  expect(sandbox.json(line(`${pipe} where 'saddr == 10.0.0.7' count 1`))).toMatchObject([
    { size: 32, formatted: { flow: { dport: 47873 } } },
  ]);
  expect(sandbox.tsbpf(line(`${pipe} where 'prot == 1'`)).stderr).toContain(
    "the members are flow.saddr",
  );
});

test("the maps of xdp-filter show what was given to it", ({ sandbox }) => {
  const tree = `${CACHE}/real-objects/usr`;
  sandbox.sh(`ip link add v0 type veth peer name v1
    export LD_LIBRARY_PATH=${tree}/lib/x86_64-linux-gnu LIBXDP_OBJECT_PATH=${tree}/lib/x86_64-linux-gnu/bpf
    for words in "load v0 -m skb" "ip 10.0.0.5" "ip fd00::5" "port 443" "ether aa:bb:cc:dd:ee:ff"; do ${tree}/sbin/xdp-filter $words; done`);
  const keys = (name, words = "") =>
    sandbox
      .json(line(`--human map dump pinned ${BPFFS}/xdp-filter/filter_${name} ${words}`))
      .map(({ key }) => key);
  expect(keys("ipv4", "as key=ipv4")).toEqual(["10.0.0.5"]);
  expect(keys("ipv6")).toEqual(["fd00::5"]);
  expect(keys("ethernet")).toEqual(["aa:bb:cc:dd:ee:ff"]);
  expect(keys("ports", "as key=be where 'value != 0'")).toEqual([443]);
});

test("--csv says so where a command has no table", ({ sandbox }) => {
  expect(sandbox.tsbpf("--csv version").stderr).toBe(
    "tsbpf: this command prints no table, so --csv has changed nothing\n",
  );
});
