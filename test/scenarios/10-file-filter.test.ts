// kernels: 6.1 newest

import { batch } from "../attach/tracing";
import { BPFFS, example, expect, test } from "../support/harness";

const RAMFS_MAGIC = 0x858458f6;
const FILES = ["free", "secret", "alias", "ram/file", "sticky"];

test("an lsm_cgroup program denies a cgroup files by inode, file system and mode", ({
  sandbox,
}) => {
  const [inside, outside] = [sandbox.cgroup("inside"), sandbox.cgroup("outside")];
  sandbox.sh(`mkdir t; mount -t tmpfs tmpfs t; cd t; mkdir ram; mount -t ramfs ramfs ram
    touch free secret ram/file sticky; ln secret alias; chmod +t sticky`);
  const denied = (cgroup) => {
    const open = `echo $$ > ${cgroup}/cgroup.procs; cd t; cat ${FILES.join(" ")}`;
    return sandbox.run(["sh", "-c", open]).stderr.match(/\S+(?=: Operation not permitted)/g) ?? [];
  };
  const [major, minor, inode] = sandbox.sh("stat -c '%Hd %Ld %i' t/secret").split(" ").map(Number);
  const key = Buffer.alloc(16);
  key.writeUInt32LE(major, 0);
  key.writeUInt32LE(minor, 4);
  key.writeBigUInt64LE(BigInt(inode), 8);

  const settings = `set denied_file_system=${RAMFS_MAGIC} set denied_mode=01000`;
  batch(
    sandbox,
    `prog load ${example("file-filter")} ${BPFFS}/filter pinmaps ${BPFFS}/m ${settings}`,
    `map update pinned ${BPFFS}/m/denied_files key ${key.join(" ")} value 0 0 0 0 0 0 0 0`,
    `link create pinned ${BPFFS}/filter ${BPFFS}/link cgroup ${inside}`,
  );
  expect(denied(inside)).toEqual(["secret", "alias", "ram/file", "sticky"]);
  expect(denied(outside)).toEqual([]);

  const report = batch(
    sandbox,
    `cgroup show ${inside}`,
    `map dump pinned ${BPFFS}/m/denied_files`,
    `link detach pinned ${BPFFS}/link`,
  );
  expect(report).toMatch(/lsm_cgroup +multi +filter_open/);
  expect(report).toContain('"value": 2');
  expect(denied(inside)).toEqual([]);
});
