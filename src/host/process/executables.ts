import { accessSync, constants, realpathSync, statSync } from "node:fs";
import { ifPossible, TsbpfError, within } from "../../base/errors";
import { type ElfFile, parseElf } from "../../elf/file";
import { storedMember } from "../../elf/zip";
import { readInputFile } from "../../file/input";
import { fileCall } from "../../sys/syscall";

/** A program or a library: a file, or a member of a zip archive. */
export interface Executable {
  readonly path: string;
  readonly member?: string | undefined;
}

const MULTIARCH = process.arch === "arm64" ? "aarch64-linux-gnu" : "x86_64-linux-gnu";
const LIBRARY_PATH = `/usr/lib64:/usr/lib:/lib/${MULTIARCH}:/usr/lib/${MULTIARCH}:/lib64:/lib:/usr/local/lib`;

/**
 * Resolves a path, `ARCHIVE!/MEMBER`, or a bare name. A name with `.so` is looked up in
 * LD_LIBRARY_PATH and the system's library directories; any other, in PATH.
 */
export function findExecutable(file: string): Executable {
  const [, archive, member] = /^(.+?)!\/(.+)$/s.exec(file) ?? [];
  const path = archive ?? (file.includes("/") ? file : search(file));
  // Reading a FIFO would hang, and the kernel probes only regular files.
  if (!fileCall(`open ${path}`, () => statSync(path)).isFile()) {
    throw new TsbpfError(`${path} is not a regular file`);
  }
  return { path, member };
}

/** `start` is where the ELF file begins within the file at `path`. */
export function readExecutable({ path, member }: Executable): { elf: ElfFile; start: number } {
  const bytes = readInputFile(path);
  return within(path, () => {
    const { start, end } = member ? storedMember(bytes, member) : { start: 0, end: bytes.length };
    return { elf: parseElf(bytes.subarray(start, end)), start };
  });
}

function search(name: string): string {
  const isLibrary = /\.so(\.|$)/.test(name);
  const [variable, defaults, access] = isLibrary
    ? ["LD_LIBRARY_PATH", LIBRARY_PATH, constants.R_OK]
    : ["PATH", "/usr/bin:/usr/sbin", constants.R_OK | constants.X_OK];
  const isUsable = (path: string): boolean | undefined =>
    ifPossible(() =>
      fileCall(path, () => {
        accessSync(path, access);
        return statSync(path).isFile();
      }),
    );
  const directories = `${process.env[variable] ?? ""}:${defaults}`.split(":").filter(Boolean);
  const found = directories.map((directory) => `${directory}/${name}`).find(isUsable);
  if (found) return found;
  throw new TsbpfError(
    `${name} is neither in ${variable} nor in the system's directories; write ./${name} for a file here`,
  );
}

/** The parts of a file that a process has mapped as code. `offset` is in the file. */
export function mappedCode(
  pid: number,
  path: string,
): { address: number; size: number; offset: number }[] {
  const real = fileCall(`open ${path}`, () => realpathSync(path));
  const lines = readInputFile(`/proc/${pid}/maps`)
    .toString()
    .matchAll(/^(\w+)-(\w+) ..x. (\w+) \S+ \d+ +(.*)$/gm);
  return [...lines].flatMap(([, start, end, offset, file]) => {
    const [address, limit] = [Number(`0x${start}`), Number(`0x${end}`)];
    return file === real ? { address, size: limit - address, offset: Number(`0x${offset}`) } : [];
  });
}
