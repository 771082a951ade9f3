import { accessSync, constants, existsSync, realpathSync, statSync } from "node:fs";
import { basename } from "node:path";
import { ifPossible, TsbpfError, within } from "../../base/errors";
import { type ElfFile, parseElf } from "../../elf/file";
import { storedMember } from "../../elf/zip";
import { readInputFile } from "../../file/input";
import { fileCall } from "../../sys/syscall";
import { codeMappings, isSameFile } from "./mappings";

/** A program or a library: a file, or a member of a zip archive. */
export interface Executable {
  readonly path: string;
  readonly member?: string | undefined;
}

const MULTIARCH = process.arch === "arm64" ? "aarch64-linux-gnu" : "x86_64-linux-gnu";
const LIBRARY_PATH = `/usr/lib64:/usr/lib:/lib/${MULTIARCH}:/usr/lib/${MULTIARCH}:/lib64:/lib:/usr/local/lib`;

/**
 * Resolves a path, `ARCHIVE!/MEMBER`, or a bare name. A name with `.so` is looked up in
 * LD_LIBRARY_PATH and the system's library directories; any other, in PATH. With `pid`, it is the
 * file that this process has mapped, or else the one that it would find in its own file system.
 */
export function findExecutable(file: string, pid?: number): Executable {
  const [, archive, member] = /^(.+?)!\/(.+)$/s.exec(file) ?? [];
  const path =
    archive ?? ((pid && mappedFile(file, pid)) || (file.includes("/") ? file : search(file, pid)));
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

/** A name such as `libssl.so.3` also stands for `libssl.so.3.0.2`, and `libc.so.6` for `libc-2.31.so`. */
function mappedFile(file: string, pid: number): string | undefined {
  const [, stem] = /^([^/]+)\.so(\.|$)/.exec(file) ?? [];
  const real = file.includes("/") && ifPossible(() => fileCall(file, () => realpathSync(file)));
  const mapped = codeMappings(pid).filter(({ path }) => path.startsWith("/"));
  const isVersioned = (name: string): boolean =>
    stem !== undefined &&
    (name.startsWith(`${file}.`) || name.replace(/-[\d.]+\.so$/, "") === stem);
  const found =
    mapped.find(({ path }) => [path, basename(path)].includes(file) || path === real) ??
    mapped.find(({ path }) => isVersioned(basename(path)));
  if (!found) return undefined;
  return (
    [found.path, `/proc/${pid}/root${found.path}`].find((it) => isSameFile(it, found.link)) ??
    found.link
  );
}

function search(name: string, pid: number | undefined): string {
  const root =
    pid && !isSameFile(`/proc/${pid}/root`, "/") && existsSync(`/proc/${pid}/root`)
      ? `/proc/${pid}/root`
      : "";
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
  const found = directories.map((directory) => `${root}${directory}/${name}`).find(isUsable);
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
  return codeMappings(pid)
    .filter(({ link }) => isSameFile(link, path))
    .map(({ start, end, offset }) => ({
      address: Number(start),
      size: Number(end - start),
      offset: Number(offset),
    }));
}
