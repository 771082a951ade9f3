import * as fs from "node:fs";
import { basename, join } from "node:path";
import { CACHE } from "./paths";

const SUFFIX = process.arch === "arm64" ? "-arm64" : "";
const UNPACKED = join(CACHE, `real-objects${SUFFIX}`);
const EM_BPF = 247;

function filesBelow(directory) {
  const names = fs.readdirSync(directory, { recursive: true, encoding: "utf8" });
  return names.map((name) => join(directory, name)).sort();
}

/** The objects that Debian's xdp-tools and libxdp1 install. */
export function xdpToolsObjects() {
  return filesBelow(join(UNPACKED, "usr/lib")).filter((path) => path.endsWith(".o"));
}

/** The CO-RE object inside each program of Debian's libbpf-tools, cut out into the cache. */
export function libbpfToolsObjects() {
  const directory = join(CACHE, `libbpf-tools-objects${SUFFIX}`);
  if (!fs.existsSync(directory)) {
    const partial = fs.mkdtempSync(`${directory}-`);
    for (const tool of filesBelow(join(UNPACKED, "usr/sbin"))) {
      const object = fs.lstatSync(tool).isFile() && embeddedObject(fs.readFileSync(tool));
      if (object && !basename(tool).startsWith("xdp")) {
        fs.writeFileSync(join(partial, `${basename(tool)}.bpf.o`), object);
      }
    }
    fs.chmodSync(partial, 0o755);
    try {
      fs.renameSync(partial, directory);
    } catch {
      // Another test file got there first.
      fs.rmSync(partial, { recursive: true });
    }
  }
  return filesBelow(directory);
}

function embeddedObject(executable) {
  for (
    let at = executable.indexOf("\x7fELF", 1);
    at > 0;
    at = executable.indexOf("\x7fELF", at + 1)
  ) {
    if (executable.readUInt16LE(at + 18) !== EM_BPF) continue;
    const sectionTable = Number(executable.readBigUInt64LE(at + 40));
    return executable.subarray(at, at + sectionTable + 64 * executable.readUInt16LE(at + 60));
  }
  return undefined;
}
