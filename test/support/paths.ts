import { existsSync } from "node:fs";
import { dirname, join } from "node:path";

function findRoot(directory) {
  return existsSync(join(directory, "package.json")) ? directory : findRoot(dirname(directory));
}

export const ROOT = findRoot(__dirname);
export const CACHE = join(ROOT, ".cache");
export const TSBPF = join(ROOT, "bin/tsbpf");
/** What npm links as the command. Node finds a file of this name sooner than the launcher. */
export const INSTALLED_TSBPF = join(ROOT, "dist/tsbpf.cjs");

/** Debian's backports of libbpf (headers and libbpf.a) and the kernel's headers. */
export const REFERENCE = join(CACHE, "reference");
/** Debian's newest bpftool, through a script that gives it the libraries of its release. */
export const BPFTOOL = process.env.BPFTOOL || join(CACHE, "bpftool/bpftool");
