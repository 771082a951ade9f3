import { BPFFS, compare, compareAllFormats, expect, test } from "../support/harness";
import { loadFixture, peer, pinned, reasons, tsbpfAll } from "../support/network";

const change = (verb, program, type, map = "sockmap") =>
  `prog ${verb} ${pinned(program)} ${type} ${pinned(map)}`;

test("what prog attach attaches, bpftool detaches, and the reverse", ({ sandbox }) => {
  loadFixture(sandbox, "network-hooks");
  const hooks = [
    ["parser", "stream_parser", "sk_skb_stream_parser", "sockmap"],
    ["verdict", "stream_v", "sk_skb_stream_verdict", "sockmap"],
    ["message", "m", "sk_msg_verdict", "sockhash"],
    ["verdict", "skb_verdict", "sk_skb_verdict", "sockhash"],
    ["dissector", "flow_dissector", "flow_dissector", "ignored"],
  ];
  const byAlias = (verb) => hooks.map(([program, type, , map]) => change(verb, program, type, map));
  const byName = (verb) => hooks.map(([program, , type, map]) => change(verb, program, type, map));
  const statuses = (lines) => lines.map((line) => sandbox.bpftool(line).status);

  tsbpfAll(sandbox, ...byAlias("attach"));
  expect(statuses(byName("detach"))).toEqual([0, 0, 0, 0, 0]);
  expect(statuses(byAlias("attach"))).toEqual([0, 0, 0, 0, 0]);
  tsbpfAll(sandbox, ...byName("detach"));
  expect(statuses(byName("detach"))).toEqual([234, 234, 234, 234, 234]);
});

test("prog attach and detach fail as bpftool's do, and give the reason", ({ sandbox }) => {
  loadFixture(sandbox, "network-hooks");
  compare(sandbox, `-j ${change("attach", "verdict", "stream_verdict")}`);
  sandbox.bpftoolOk(`prog attach ${pinned("dissector")} flow_dissector`);
  for (const [line, reason] of [
    ["prog attach id 1", /^$/],
    [change("attach", "parser", "flow"), /^$/],
    [`prog detach ${pinned("parser")} stream_parser id`, /^$/],
    [change("attach", "parser", "stream_parser", "nothing"), /^$/],
    [change("attach", "parser", "stream_parser", "array"), /has type array, not sockmap/],
    [change("attach", "parser", "msg_verdict"), /takes a program of type sk_msg/],
    [change("attach", "verdict", "skb_verdict"), /cannot have both/],
    [change("detach", "parser", "stream_verdict"), /\(parser\) is not the sk_skb_stream_verdict/],
    [`prog attach ${pinned("dissector")} flow_dissector`, /is already the flow dissector/],
  ]) {
    const result = compare(sandbox, line);
    expect(result.status, line).not.toBe(0);
    expect(reasons(result), line).toMatch(reason);
  }
});

test("sock show describes each kind of socket as the socket itself does", async ({ sandbox }) => {
  loadFixture(sandbox, "network-hooks");
  const py = peer(sandbox);
  const [listener, client, datagrams, unix] = await py(`
    listener = create_server(("::1", 8000), family=AF_INET6)
    client, server = connection(listener)
    datagrams = udp("127.0.0.1", 5353)
    unix, other = socketpair()
    unix.bind(b"\\0odd\\x1bname")
    sockets = [listener, client, datagrams, unix]
    results = [put("${BPFFS}/sockmap", slot, it) for slot, it in enumerate(sockets)]
    results.append(put("${BPFFS}/sockhash", struct.pack("HH", 8000, 7), listener))
    assert all(it["status"] == 0 for it in results), results
    [{"cookie": cookie(it), "inode": os.fstat(it.fileno()).st_ino, "uid": 0} for it in sockets]`);
  const clientPort = await py("client.getsockname()[1]");
  const [sockmap, sockhash] = ["sockmap", "sockhash"].map((name) => {
    const { id } = sandbox.bpftoolJson(`map show ${pinned(name)}`);
    return (key) => ({ id, type: name, name, key });
  });
  const tcp6 = { family: "inet6", protocol: "tcp" };
  const service = { address: "::1", port: 8000 };

  const everything = sandbox.json("sock show").filter(({ unknown }) => !unknown);
  expect(everything).toEqual([
    {
      ...{ ...listener, ...tcp6, state: "listen", local: service },
      maps: [sockmap(0), sockhash(["0x40", "0x1f", "0x07", "0x00"])],
    },
    {
      ...{ ...client, ...tcp6, state: "established", remote: service, maps: [sockmap(1)] },
      local: { address: "::1", port: clientPort },
    },
    {
      ...{
        ...datagrams,
        family: "inet",
        protocol: "udp",
        state: "unconnected",
        maps: [sockmap(2)],
      },
      local: { address: "127.0.0.1", port: 5353 },
    },
    {
      ...{ ...unix, family: "unix", protocol: "stream", state: "established", maps: [sockmap(3)] },
      local: { address: "@odd\x1bname" },
    },
  ]);
  expect(sandbox.ok(`sock list ${pinned("sockhash")}`)).toBe(
    `${listener.cookie}: tcp  listen  [::1]:8000  inode ${listener.inode}  uid 0
\tsockhash ${sockhash().id}  name sockhash  key 40 1f 07 00\n`,
  );
  expect(sandbox.ok(`--table sock show ${pinned("sockmap")}`)).toMatch(
    /unix_stream +established +@odd\\x1bname /,
  );

  const elsewhere = JSON.parse(
    sandbox.sh(`unshare --net "$TSBPF" -j sock show ${pinned("sockhash")}`),
  );
  expect(elsewhere).toMatchObject([
    { cookie: listener.cookie, unknown: expect.stringContaining("network namespace") },
  ]);
});

test("sock show says when a map does not reveal sockets, or has none to reveal", ({ sandbox }) => {
  loadFixture(sandbox, "network-hooks");
  sandbox.bpftoolOk(`map create ${BPFFS}/short type sockmap key 4 value 4 entries 2 name short`);
  expect(sandbox.ok(`sock show ${pinned("short")}`)).toMatch(
    /^\?: a map with 4-byte values does not reveal its sockets\n\tsockmap \d+ {2}name short\n$/,
  );
  expect(sandbox.json(`sock show ${pinned("sockmap")}`)).toEqual([]);
  expect(sandbox.tsbpf(`sock show ${pinned("array")}`)).toMatchObject({
    status: 255,
    stderr: expect.stringContaining("has type array, not sockmap, sockhash"),
  });
});

test("a socket that a sockmap refuses gets the reason", async ({ sandbox }) => {
  loadFixture(sandbox, "network-hooks");
  const py = peer(sandbox);
  expect(reasons(await py(`put("${BPFFS}/sockmap", 0, socket())`))).toMatch(
    /listen or are connected/,
  );
  expect(reasons(await py(`put("${BPFFS}/sockmap", 0, open("/dev/null"))`))).toMatch(/is none$/);
});

function delegate(sandbox) {
  sandbox.sh(`mkdir 'two words' any plain
    mount -t bpf -o delegate_cmds=prog_load:map_create:btf_load:link_create:obj_pin,delegate_progs=xdp bpf 'two words'
    mount -t bpf -o delegate_maps=any,delegate_attachs=xdp:tcx_ingress bpf any
    mount -t bpf bpf plain`);
}

test("token show lists what each bpffs mount delegates", ({ sandbox }) => {
  expect(sandbox.json("token")).toEqual([]);
  delegate(sandbox);
  expect(sandbox.json("token list")).toEqual([
    {
      token_info: sandbox.file("two words"),
      allowed_cmds: ["map_create", "prog_load", "obj_pin", "btf_load", "link_create"],
      allowed_maps: [],
      allowed_progs: ["xdp"],
      allowed_attachs: [],
    },
    {
      token_info: sandbox.file("any"),
      allowed_cmds: [],
      allowed_maps: ["any"],
      allowed_progs: [],
      allowed_attachs: ["xdp", "tcx_ingress"],
    },
  ]);
  const cells = (...names) => `\n\t  ${names.map((name) => name.padEnd(20)).join("")}`;
  expect(sandbox.ok("token show")).toContain(
    `allowed_cmds:${cells("map_create", "prog_load", "obj_pin", "btf_load")}${cells("link_create")}\n`,
  );

  compareAllFormats(sandbox, "token show");
  compare(sandbox, "token show more");
});
