import { vi } from "vitest";
import { NetlinkSocket } from "../../src/sys/netlink";
import { NETLINK_ROUTE, NLM_F_DUMP_INTR, NLMSG_DONE, RTM_NEWLINK } from "../../src/uapi/netlink";
import { test } from "../machine/support";
import { BPFFS, expect, fixture } from "../support/harness";

const CHANGING = "the kernel's list kept changing";

test("devices that never stop changing are an error or unseen, and never none", ({ sandbox }) => {
  sandbox.bpftoolOk(`prog loadall ${fixture("basic")} ${BPFFS}/p`);
  // Enough devices that the kernel lists them in several pieces.
  sandbox.sh(`for i in {1..50}; do echo "link add a$i type veth peer name b$i"; done | ip -batch -
    $BPFTOOL net attach xdp pinned ${BPFFS}/p/drop dev a50`);
  // A device is added before each piece is read, since the reader waits in strace meanwhile.
  const churn = `for ((i = 0; ; i++)); do ip link add c$i type veth peer name d$i; sleep 0.05; done`;
  const slow = [
    "strace",
    "-o",
    "trace",
    "-e",
    "recvfrom",
    "-e",
    "inject=recvfrom:delay_enter=200ms",
  ];
  sandbox.spawn(["bash", "-c", churn]);
  const run = (words) => sandbox.run([...slow, ...sandbox.tsbpfCommand, ...words.split(" ")]);

  expect(run("net show")).toMatchObject({
    status: 255,
    stdout: "",
    stderr: expect.stringContaining(`Error: ${CHANGING}`),
  });
  for (const words of ["net show netns all", "graph"]) {
    expect(run(words).stderr, words).toMatch(new RegExp(`not seen: netns .*: ${CHANGING}`));
  }
});

/** A socket whose listings have these payloads. A number stands for the place where one changes. */
function scripted(...listings) {
  const socket = new NetlinkSocket(NETLINK_ROUTE);
  vi.spyOn(socket, "exchange").mockImplementation(function* () {
    const payloads = listings.length > 1 ? listings.shift() : listings[0];
    for (const [index, payload] of [...payloads, Buffer.alloc(4)].entries()) {
      if (typeof payload === "number") continue;
      const flags = typeof payloads[index - 1] === "number" ? payloads[index - 1] : 0;
      yield { type: index === payloads.length ? NLMSG_DONE : RTM_NEWLINK, flags, payload };
    }
  });
  return socket;
}

test.for(["dump", "stream"])("%s gives only a listing that did not change", (method) => {
  const [a, b, c] = ["a", "b", "c"].map((it) => Buffer.from(it));
  const interrupted = [...Array(9).fill([a, NLM_F_DUMP_INTR, c]), [a, NLM_F_DUMP_INTR]];
  using settling = scripted(...interrupted, [a, b, c]);
  expect([...settling[method](0)]).toEqual([a, b, c]);
  using restless = scripted([a, NLM_F_DUMP_INTR]);
  expect(() => [...restless[method](0)]).toThrow(CHANGING);
});

test("a long stream that changes fails, and gives nothing twice", () => {
  const large = Buffer.alloc(17 * 1024 * 1024);
  using socket = scripted([large, NLM_F_DUMP_INTR], [large]);
  const stream = socket.stream(0);
  expect(stream.next().value).toBe(large);
  expect(() => stream.next()).toThrow(CHANGING);
});
