import { once } from "node:events";
import { compileSource } from "../support/fixtures";
import { BPFFS, expect, test, until } from "../support/harness";
import { DIR, idOf, listing, pinnedIds } from "./support";

/** `entry` returns 2 only if its tail call fails. */
const caller = (sandbox, section, version = 1) =>
  compileSource(
    sandbox,
    `v${version}`,
    `
    SEC("${section}") int allow(void *ctx) { return 0; }
    struct { __uint(type, BPF_MAP_TYPE_PROG_ARRAY); __uint(max_entries, ${version}); __type(key, int); __array(values, int (void *)); }
    calls SEC(".maps") = { .values = { (void *)allow } };
    SEC("${section}") int entry(void *ctx) { bpf_tail_call(ctx, &calls, 0); return 2; }`,
  );

function verdict(sandbox, id) {
  sandbox.file("packet", Buffer.alloc(64));
  return sandbox.bpftoolJson(`prog run id ${id} data_in packet`).retval;
}

const filterOnLo = (sandbox, name) =>
  sandbox.sh(
    `tc qdisc add dev lo clsact; tc filter add dev lo ingress bpf da pinned ${DIR}/progs/${name}`,
  );

test("remove refuses while a program of any version needs its tail calls", async ({ sandbox }) => {
  await sandbox.isolateProcesses();
  sandbox.ok(`app apply ${caller(sandbox, "tc")} ${DIR} attach entry dev lo`);
  const id = idOf(sandbox, "progs/entry");
  filterOnLo(sandbox, "entry");
  const expectRefusal = (words) => {
    const before = [sandbox.pins(), pinnedIds(sandbox)];
    expect(sandbox.tsbpf(`app remove ${DIR}${words}`)).toMatchObject({
      status: 255,
      stdout: "",
      stderr: expect.stringMatching(
        `nothing was changed:\n  program entry .*unload id ${id}'.*\n$`,
      ),
    });
    expect([sandbox.pins(), pinnedIds(sandbox)]).toEqual(before);
    expect([verdict(sandbox, id), sandbox.bpftoolJson("net show dev lo")[0].tc.length]).toEqual([
      0, 2,
    ]);
  };
  expectRefusal(" dry_run");
  expectRefusal("");
  expect(sandbox.tsbpf(`app apply ${caller(sandbox, "tc", 2)} ${DIR}`).status).toBe(0);
  expectRefusal("");

  sandbox.ok(`prog unload id ${id}`);
  expect(sandbox.tsbpf(`app remove ${DIR}`)).toMatchObject({ status: 0, stderr: "" });
  expect(sandbox.pins()).toEqual([]);
});

test("remove warns of programs that stay loaded and lose nothing", async ({ sandbox }) => {
  await sandbox.isolateProcesses();
  const install = `app apply ${caller(sandbox, "tc")} ${DIR}`;
  const expectWarning = (name) => {
    const id = idOf(sandbox, `progs/${name}`);
    const stderr = expect.stringContaining(`program ${name} (id ${id}) stays loaded;`);
    for (const words of [" dry_run", ""])
      expect(sandbox.tsbpf(`app remove ${DIR}${words}`)).toMatchObject({ status: 0, stderr });
    expect(verdict(sandbox, id)).toBe(0);
    sandbox.sh("tc qdisc del dev lo clsact");
  };
  sandbox.ok(install);
  filterOnLo(sandbox, "allow");
  expectWarning("allow");

  sandbox.ok(install);
  filterOnLo(sandbox, "entry");
  sandbox.ok(`map pin pinned ${DIR}/maps/calls ${BPFFS}/calls`);
  expectWarning("entry");
});

test("a program that only a socket holds keeps its tail calls", async ({ sandbox }) => {
  await sandbox.isolateProcesses();
  sandbox.ok(`app apply ${caller(sandbox, "socket")} ${DIR}`);
  const id = idOf(sandbox, "progs/entry");
  sandbox.file(
    "hold.c",
    `#include <linux/bpf.h>
    #include <sys/socket.h>
    #include <sys/syscall.h>
    #include <unistd.h>
    int main() {
      union bpf_attr attr = { .prog_id = ${id} };
      int fd = syscall(SYS_bpf, BPF_PROG_GET_FD_BY_ID, &attr, sizeof attr);
      if (setsockopt(socket(AF_INET, SOCK_DGRAM, 0), SOL_SOCKET, SO_ATTACH_BPF, &fd, sizeof fd)) return 1;
      close(fd);
      write(1, "\\n", 1);
      return read(0, &fd, 1);
    }`,
  );
  sandbox.sh("clang-19 hold.c -o hold");
  const holder = sandbox.spawn(["./hold"]);
  await once(holder.stdout, "data");
  expect(sandbox.tsbpf(`app remove ${DIR}`)).toMatchObject({
    status: 255,
    stderr: expect.stringMatching(`nothing was changed:\n  program entry \\(id ${id}\\)`),
  });
  expect([listing(sandbox, "maps"), verdict(sandbox, id)]).toEqual([["calls"], 0]);
  holder.stdin.end();
  await once(holder, "close");
  await until(() => sandbox.tsbpf(`app remove ${DIR}`).status === 0);
  expect(sandbox.pins()).toEqual([]);
});

test("remove refuses a directory among the pins", async ({ sandbox }) => {
  await sandbox.isolateProcesses();
  const object = caller(sandbox, "tc");
  for (const directory of [DIR, `${DIR}/maps/sub`]) sandbox.ok(`app apply ${object} ${directory}`);
  const pins = sandbox.pins();
  expect(sandbox.tsbpf(`app remove ${DIR}`)).toMatchObject({
    status: 255,
    stderr: expect.stringContaining(`${DIR}/maps/sub is a directory, and not the application's`),
  });
  expect(sandbox.pins()).toEqual(pins);
  for (const directory of [`${DIR}/maps/sub`, DIR]) sandbox.ok(`app remove ${directory}`);
  expect(sandbox.pins()).toEqual([]);
});
