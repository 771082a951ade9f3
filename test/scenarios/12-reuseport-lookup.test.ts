import { BPFFS, expect, test } from "../support/harness";
import { loadExample, peer, pinned } from "../support/network";

const OK = { status: 0, stderr: "" };

async function listening(sandbox) {
  sandbox.ok(loadExample("listeners"));
  const py = peer(sandbox);
  await py(`
    listeners = [create_server(("127.0.0.1", 8000), reuse_port=True) for _ in range(4)]
    def takers(ports):
        """Which listeners get connections to these ports."""
        found = set()
        for port in ports:
            client = create_connection(("127.0.0.1", port))
            [index] = ready(*listeners)
            listeners[index].accept()
            found.add(index)
        return sorted(found)`);
  return py;
}

test("sk_reuseport picks a listener from a reuseport array and a sockmap", async ({ sandbox }) => {
  const py = await listening(sandbox);
  const change = (verb) =>
    py(
      `tsbpf(f"prog ${verb} ${pinned("pick")} sk_reuseport_select fd {listeners[0].fileno()}", listeners[0])`,
    );
  const takers = () => py("takers([8000] * 40)");

  expect(await change("attach")).toMatchObject(OK);
  expect(await py(`put("${BPFFS}/standby", 0, listeners[2])`)).toMatchObject(OK);
  expect(await takers()).toEqual([2]);
  expect(sandbox.json(`sock show ${pinned("standby")}`)).toMatchObject([
    { cookie: await py("cookie(listeners[2])"), state: "listen", local: { port: 8000 } },
  ]);

  expect(await py(`put("${BPFFS}/chosen", 0, listeners[1])`)).toMatchObject(OK);
  expect(await takers()).toEqual([1]);

  expect(await change("detach")).toMatchObject(OK);
  expect((await takers()).length).toBeGreaterThan(1);
  expect((await change("detach")).stderr).toContain("has no reuseport program");
});

test("sk_lookup steers a range of ports to one listener", async ({ sandbox }) => {
  const py = await listening(sandbox);
  const failure = (port) => py(`failure(lambda: create_connection(("127.0.0.1", ${port})))`);
  await py('listeners.append(create_server(("127.0.0.1", 9000)))');
  expect(await py(`put("${BPFFS}/chosen", 0, listeners[4])`)).toMatchObject(OK);
  sandbox.ok(`link create ${pinned("steer")} ${BPFFS}/link netns`);

  expect(await py("takers([7000, 7500, 7999])")).toEqual([4]);
  expect(await failure(6999)).toBe("ECONNREFUSED");

  sandbox.ok(`link detach ${pinned("link")}`);
  expect(await failure(7000)).toBe("ECONNREFUSED");
});
