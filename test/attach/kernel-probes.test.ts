// kernels: 6.12 (6.1)

import { BPFFS, compare, expect, KERNEL, test } from "../support/harness";
import {
  batch,
  installTraced,
  linksOfProgram,
  loadCommand,
  observed,
  pinnedLinks,
  runTraced,
} from "./tracing";

/** The call takes 5 bytes, and the newer kernel has an ENDBR of 4 before it. */
const AFTER_FTRACE_CALL = KERNEL === "6.1" ? 5 : 9;

const only = (names) => names.replace(/\w+/g, "only $&");
const create = (program, name, target) =>
  `link create pinned ${BPFFS}/p/${program} ${BPFFS}/${name} ${target}`;

function comparePinned(sandbox, names) {
  const ids = pinnedLinks(sandbox, names.split(" ")).map(({ id }) => id);
  for (const flag of ["", "-j"]) compare(sandbox, `${flag} link show`, { ids });
}

test("kprobes, system calls and trampolines attach by section name and by target", ({
  sandbox,
}) => {
  installTraced(sandbox);
  const names = "entry result syscall syscall_result anywhere fentry fexit fmod_ret lsm";
  batch(
    sandbox,
    loadCommand("kprobes", `autoattach ${only(names)}`),
    create("anywhere", "a", "kprobe security_task_getpgid cookie 1"),
    create("anywhere", "b", "kretprobe __x64_sys_getpgid cookie 10"),
    create("anywhere", "c", "ksyscall getpgid cookie 100"),
    create("anywhere", "d", `kprobe __x64_sys_getpgid+${AFTER_FTRACE_CALL} cookie 1000`),
  );
  runTraced(sandbox);
  expect(observed(sandbox)).toEqual({
    entry: [1, 0],
    result: [1, 0],
    syscall: [1, 0],
    syscall_result: [1, 1],
    anywhere: [4, 1111],
    fentry: [1, 0],
    fexit: [1, 0],
    fmod_ret: [1, 0],
    lsm: [1, 0],
  });
  comparePinned(sandbox, "a b d p/fentry p/fexit p/fmod_ret p/lsm");
});

test("kprobe.multi and kprobe.session attach to names and patterns", ({ sandbox, skip }) => {
  if (KERNEL === "6.1") skip("this kernel was built without CONFIG_FPROBE");
  installTraced(sandbox);
  sandbox.sh("modprobe veth");
  batch(
    sandbox,
    loadCommand("kprobes", `autoattach ${only("multi multi_result multi_anywhere session")}`),
    create("multi_anywhere", "a", "kprobe *64_sys_?etpgid cookie 7"),
    create("multi_anywhere", "b", "kretprobe veth_get_s*"),
  );
  runTraced(sandbox);
  expect(observed(sandbox)).toMatchObject({
    multi: [1, 0],
    multi_result: [1, 0],
    multi_anywhere: [1, 7],
    session: [2, 0],
  });
  comparePinned(sandbox, "a b p/multi_result p/session");
  const { funcs } = sandbox.json(`link show pinned ${BPFFS}/a`);
  expect(funcs.map(({ func }) => func).sort()).toEqual(["__x64_sys_getpgid", "__x64_sys_setpgid"]);
});

test("a kprobe that fails leaves no link, pin or tracefs probe", ({ sandbox }) => {
  sandbox.ok(loadCommand("kprobes", "only anywhere"));
  const { id } = sandbox.bpftoolJson(`prog show pinned ${BPFFS}/p/anywhere`);
  const pins = sandbox.pins();
  const missing = sandbox.tsbpf(create("anywhere", "a", "kprobe no_such_function"));
  expect(missing.status).toBe(255);
  expect(missing.stderr).toMatch(/^tsbpf: the kernel has no function no_such_function.*\nError: /);
  const misplaced = sandbox.tsbpf(create("anywhere", "a", "kprobe __x64_sys_getpgid+1"));
  expect(misplaced.stderr).toContain("tsbpf: no instruction starts at this offset\n");
  expect(sandbox.pins()).toEqual(pins);
  expect(linksOfProgram(sandbox, id)).toEqual([]);
  expect(sandbox.sh("cat /sys/kernel/tracing/kprobe_events")).toBe("");
});
