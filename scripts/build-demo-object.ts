// Rebuilds examples/demo.bpf.o, which is committed so that the demo needs no compiler.
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { REFERENCE, ROOT } from "../test/support/paths";

const headers = ["usr/include", "usr/include/x86_64-linux-gnu"].map(
  (it) => `-I${join(REFERENCE, it)}`,
);
// Nothing of the machine that builds it goes into the object.
const paths = [`-ffile-prefix-map=${ROOT}/=`, "-fdebug-compilation-dir=."];
const flags = ["--target=bpf", "-O2", "-g", "-Wall", ...headers, ...paths];
execFileSync("clang-19", [...flags, "-c", "examples/demo.bpf.c", "-o", "examples/demo.bpf.o"], {
  cwd: ROOT,
});
